-- What each pipeline must give, as a batch query for SQLite. Only the columns that are named here are compared.

-- q0
SELECT auction, bidder, price, ts, extra FROM bids;

-- q1
SELECT auction, bidder, 0.908 * price AS price, ts, extra FROM bids;

-- q2
SELECT auction, price FROM bids WHERE auction % 123 = 0;

-- q3
SELECT name, city, state, a.id AS auction FROM auctions a JOIN persons p ON seller = p.id
WHERE category = 10 AND state IN ('OR', 'ID', 'CA');

-- q4
SELECT category, avg(price) AS mean FROM (SELECT category, max(price) AS price
  FROM bids b JOIN auctions a ON auction = a.id AND b.ts BETWEEN a.ts AND expires GROUP BY auction) GROUP BY category;

-- q5
WITH steps(back) AS (VALUES (0), (1), (2), (3), (4)),
  counts AS (SELECT ts / 2000 - back AS start, auction, count(*) AS num FROM bids, steps GROUP BY 1, 2)
SELECT auction, num FROM (SELECT *, max(num) OVER (PARTITION BY start) AS most FROM counts) WHERE num = most;

-- q6
SELECT seller, auction, avg(price) OVER (PARTITION BY seller ORDER BY expires, auction ROWS 9 PRECEDING) AS mean
FROM (SELECT seller, auction, expires, max(price) AS price FROM bids b JOIN auctions a ON auction = a.id AND b.ts BETWEEN a.ts AND expires GROUP BY auction);

-- q7
SELECT auction, bidder, price, ts, extra FROM (SELECT *, max(price) OVER (PARTITION BY ts / 10000) AS most FROM bids)
WHERE price = most;

-- q8
SELECT DISTINCT p.id, name, p.ts - p.ts % 10000 AS start FROM persons p
JOIN auctions a ON seller = p.id AND a.ts / 10000 = p.ts / 10000;

-- q9
SELECT auction, item, seller, price, bidder FROM (SELECT *, row_number() OVER (PARTITION BY auction ORDER BY price DESC, b.ts) AS place
  FROM bids b JOIN auctions a ON auction = a.id AND b.ts BETWEEN a.ts AND expires) WHERE place = 1;

-- q10
SELECT auction, bidder, price, ts, extra, date(ts / 1000, 'unixepoch') AS day, strftime('%H:%M', ts / 1000, 'unixepoch') AS minute FROM bids;

-- q11
WITH gaps AS (SELECT bidder, ts, coalesce(ts - lag(ts) OVER (PARTITION BY bidder ORDER BY ts) >= 10000, 1) AS opens FROM bids)
SELECT bidder, count(*) AS bids, min(ts) AS first, max(ts) AS last
FROM (SELECT *, sum(opens) OVER (PARTITION BY bidder ORDER BY ts) AS session FROM gaps) GROUP BY bidder, session;

-- q12
SELECT bidder, count(*) AS bids FROM bids GROUP BY bidder;

-- q13
SELECT auction, bidder, price, ts, label FROM bids JOIN side ON auction % 10000 = id;

-- q14
SELECT auction, bidder, 0.908 * price AS price, length(extra) - length(replace(extra, 'c', '')) AS cs,
  CASE WHEN ts / 3600000 % 24 BETWEEN 8 AND 18 THEN 'day' WHEN ts / 3600000 % 24 IN (7, 19) THEN 'other' ELSE 'night' END AS period
FROM bids WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000;

-- q15
SELECT date(ts / 1000, 'unixepoch') AS day, count(*) AS bids, count(*) FILTER (WHERE price < 10000) AS low_bids,
  count(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
  count(*) FILTER (WHERE price >= 1000000) AS high_bids,
  count(DISTINCT bidder) AS bidders, count(DISTINCT bidder) FILTER (WHERE price < 10000) AS low_bidders,
  count(DISTINCT bidder) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bidders,
  count(DISTINCT bidder) FILTER (WHERE price >= 1000000) AS high_bidders,
  count(DISTINCT auction) AS auctions, count(DISTINCT auction) FILTER (WHERE price < 10000) AS low_auctions,
  count(DISTINCT auction) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_auctions,
  count(DISTINCT auction) FILTER (WHERE price >= 1000000) AS high_auctions
FROM bids GROUP BY day;

-- q16
SELECT channel, date(ts / 1000, 'unixepoch') AS day, max(strftime('%H:%M', ts / 1000, 'unixepoch')) AS minute,
  count(*) AS bids, count(*) FILTER (WHERE price < 10000) AS low_bids,
  count(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
  count(*) FILTER (WHERE price >= 1000000) AS high_bids,
  count(DISTINCT bidder) AS bidders, count(DISTINCT bidder) FILTER (WHERE price < 10000) AS low_bidders,
  count(DISTINCT bidder) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bidders,
  count(DISTINCT bidder) FILTER (WHERE price >= 1000000) AS high_bidders,
  count(DISTINCT auction) AS auctions, count(DISTINCT auction) FILTER (WHERE price < 10000) AS low_auctions,
  count(DISTINCT auction) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_auctions,
  count(DISTINCT auction) FILTER (WHERE price >= 1000000) AS high_auctions
FROM bids GROUP BY channel, day;

-- q17
SELECT auction, date(ts / 1000, 'unixepoch') AS day, count(*) AS bids, count(*) FILTER (WHERE price < 10000) AS low_bids,
  count(*) FILTER (WHERE price >= 10000 AND price < 1000000) AS middle_bids,
  count(*) FILTER (WHERE price >= 1000000) AS high_bids,
  min(price) AS least, max(price) AS most, avg(price) AS mean, sum(price) AS total
FROM bids GROUP BY auction, day;

-- q18
SELECT auction, bidder, price, channel, url, ts, extra
FROM (SELECT *, row_number() OVER (PARTITION BY bidder, auction ORDER BY ts DESC) AS place FROM bids) WHERE place = 1;

-- q19
SELECT * FROM (SELECT auction, bidder, price, ts, row_number() OVER (PARTITION BY auction ORDER BY price DESC, ts) AS place FROM bids)
WHERE place <= 10;

-- q20
SELECT auction, bidder, price, b.ts, item, seller FROM bids b JOIN auctions a ON auction = a.id WHERE category = 10;

-- q21
SELECT * FROM (SELECT auction, bidder, price, channel,
  CASE lower(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1' WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
    ELSE parameter(url, 'channel_id') END AS channel_id FROM bids)
WHERE channel_id IS NOT NULL;

-- q22
SELECT auction, bidder, price, channel, folder(url, 1) AS first, folder(url, 2) AS second, folder(url, 3) AS third FROM bids;
