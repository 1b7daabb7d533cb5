-- filter
CREATE TABLE cars (vehicleid STRING, `timestamp` BIGINT, latitude DOUBLE, longitude DOUBLE,
  readings ROW<FUEL_LEVEL STRING>) WITH ($INPUT, 'topic' = '$CARS');
CREATE TABLE results (vehicleid STRING, `timestamp` BIGINT, latitude DOUBLE, longitude DOUBLE, fuel DOUBLE) WITH ($OUTPUT);
INSERT INTO results SELECT * FROM (
  SELECT vehicleid, `timestamp`, latitude, longitude, CAST(REPLACE(readings.FUEL_LEVEL, '%', '') AS DOUBLE) AS fuel
  FROM cars) WHERE fuel < 50;

-- window
CREATE TABLE cars (vehicleid STRING, `timestamp` BIGINT, readings ROW<ENGINE_RPM STRING>,
  moment AS TO_TIMESTAMP_LTZ(`timestamp`, 3), WATERMARK FOR moment AS moment) WITH ($INPUT, 'topic' = '$CARS');
CREATE TABLE results (vehicleid STRING, latest BIGINT, n BIGINT, rpm BIGINT) WITH ($OUTPUT);
INSERT INTO results SELECT vehicleid, MAX(`timestamp`), COUNT(*), SUM(CAST(REPLACE(readings.ENGINE_RPM, 'RPM', '') AS BIGINT))
FROM TUMBLE(TABLE cars, DESCRIPTOR(moment), INTERVAL '10' SECONDS) GROUP BY vehicleid, window_start, window_end;

-- q1
CREATE TABLE bids (auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra STRING) WITH ($INPUT, 'topic' = 'bids');
CREATE TABLE results (auction BIGINT, bidder BIGINT, price DOUBLE, ts BIGINT, extra STRING) WITH ($OUTPUT);
INSERT INTO results SELECT auction, bidder, 0.908E0 * price, ts, extra FROM bids;

-- q2
CREATE TABLE bids (auction BIGINT, price BIGINT) WITH ($INPUT, 'topic' = 'bids');
CREATE TABLE results (auction BIGINT, price BIGINT) WITH ($OUTPUT);
INSERT INTO results SELECT * FROM bids WHERE MOD(auction, 123) = 0;

-- q5
CREATE TABLE bids (auction BIGINT, ts BIGINT,
  moment AS TO_TIMESTAMP_LTZ(ts, 3), WATERMARK FOR moment AS moment - INTERVAL '4' SECONDS) WITH ($INPUT, 'topic' = 'bids');
CREATE TABLE results (auction BIGINT, num BIGINT) WITH ($OUTPUT);
CREATE VIEW counts AS SELECT auction, COUNT(*) AS num, window_start, window_end
FROM HOP(TABLE bids, DESCRIPTOR(moment), INTERVAL '2' SECONDS, INTERVAL '10' SECONDS) GROUP BY auction, window_start, window_end;
INSERT INTO results SELECT c.auction, c.num FROM counts c
JOIN (SELECT MAX(num) AS num, window_start, window_end FROM counts GROUP BY window_start, window_end) m
ON c.num = m.num AND c.window_start = m.window_start AND c.window_end = m.window_end;

-- q7
CREATE TABLE bids (auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra STRING,
  moment AS TO_TIMESTAMP_LTZ(ts, 3), WATERMARK FOR moment AS moment - INTERVAL '4' SECONDS) WITH ($INPUT, 'topic' = 'bids');
CREATE TABLE results (auction BIGINT, bidder BIGINT, price BIGINT, ts BIGINT, extra STRING) WITH ($OUTPUT);
CREATE VIEW windowed AS SELECT * FROM TUMBLE(TABLE bids, DESCRIPTOR(moment), INTERVAL '10' SECONDS);
INSERT INTO results SELECT auction, bidder, b.price, ts, extra FROM windowed b
JOIN (SELECT MAX(price) AS price, window_start, window_end FROM windowed GROUP BY window_start, window_end) m
ON b.price = m.price AND b.window_start = m.window_start AND b.window_end = m.window_end;

-- q8
CREATE TABLE persons (id BIGINT, name STRING, ts BIGINT,
  moment AS TO_TIMESTAMP_LTZ(ts, 3), WATERMARK FOR moment AS moment - INTERVAL '4' SECONDS) WITH ($INPUT, 'topic' = 'persons');
CREATE TABLE auctions (seller BIGINT, ts BIGINT,
  moment AS TO_TIMESTAMP_LTZ(ts, 3), WATERMARK FOR moment AS moment - INTERVAL '4' SECONDS) WITH ($INPUT, 'topic' = 'auctions');
CREATE TABLE results (id BIGINT, name STRING, `start` BIGINT) WITH ($OUTPUT);
INSERT INTO results SELECT id, name, ts - MOD(ts, 10000)
FROM (SELECT * FROM TUMBLE(TABLE persons, DESCRIPTOR(moment), INTERVAL '10' SECONDS)) p
JOIN (SELECT seller, window_start, window_end FROM TUMBLE(TABLE auctions, DESCRIPTOR(moment), INTERVAL '10' SECONDS)
      GROUP BY seller, window_start, window_end) a
ON p.id = a.seller AND p.window_start = a.window_start AND p.window_end = a.window_end;
