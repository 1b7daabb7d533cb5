//! Sends the seeded inputs to a broker, and prints what it saw as JSON.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::Result;
use clap::{Parser, Subcommand};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::json;
use tailrace_bench::cars::{self, Cars, Shape};
use tailrace_bench::plugs::{self, Plugs};

const PARTITIONS: i32 = 4;
const PROBE_EVERY: Duration = Duration::from_millis(10);

/// Each probe's number, and how long after it was due its alert could be read, committed.
type Alerts = Vec<(u32, Duration)>;

#[derive(Parser)]
struct Args {
    #[arg(long, env = "TAILRACE_TEST_KAFKA", default_value = "127.0.0.1:19092")]
    kafka: String,
    #[command(subcommand)]
    load: Load,
}

#[derive(Subcommand)]
enum Load {
    /// Prints a CSV file of stations
    Stations { count: usize },
    /// Prints a CSV file of their prices
    Prices { stations: usize },
    /// Sends messages to the topic `cars` at a steady rate, and times the alerts of 100 new cars a second among them
    Cars {
        shape: Shape,
        rate: u64,
        seconds: u64,
        /// The alerts of so many of the first seconds count only towards `max_ms`
        #[arg(long, default_value_t = 0)]
        warm_up: usize,
    },
    /// Sends the readings of some seconds of event time to the topic `plugs`, as fast as the broker takes them
    Plugs { plugs: usize, from: i64, to: i64 },
}

fn main() -> Result<()> {
    let args = Args::parse();
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", &args.kafka);
    let producer = || {
        let settings = [
            ("compression.type", "lz4"),
            ("linger.ms", "20"),
            ("partitioner", "murmur2_random"),
            ("enable.idempotence", "true"),
            ("delivery.report.only.error", "true"),
        ];
        let mut config = config.clone();
        config.extend(settings.map(|(name, value)| (name.into(), value.into())));
        config.create::<BaseProducer>()
    };
    match args.load {
        Load::Stations { count } => print!("{}", cars::stations(count)),
        Load::Prices { stations } => print!("{}", cars::prices(stations)),
        Load::Cars { shape, rate, seconds, warm_up } => {
            report(drive(&config, &producer()?, Cars::new(shape, rate), rate, seconds)?, seconds, warm_up);
        }
        Load::Plugs { plugs, from, to } => {
            let (producer, mut plugs, mut sent, mut result) = (producer()?, Plugs::new(plugs), 0, Ok(()));
            for second in plugs::START + from..plugs::START + to {
                plugs.second(second, |house, line| {
                    sent += 1;
                    if let Err(error) =
                        send(&producer, BaseRecord::to("plugs").partition(house as i32 % PARTITIONS).payload(line))
                    {
                        result = Err(error);
                    }
                });
            }
            result.and_then(|()| Ok(producer.flush(Duration::from_secs(60))?))?;
            println!("{}", json!({"sent": sent}));
        }
    }
    Ok(())
}

fn send(producer: &BaseProducer, mut record: BaseRecord<str, str>) -> Result<()> {
    loop {
        match producer.send(record) {
            Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), again)) => record = again,
            result => return Ok(result.map_err(|(error, _)| error)?),
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn drive(config: &ClientConfig, producer: &BaseProducer, mut cars: Cars, rate: u64, seconds: u64) -> Result<Alerts> {
    let (began, done) = (Instant::now(), AtomicBool::new(false));
    let start = SystemTime::now().duration_since(UNIX_EPOCH)?;
    let (mut sent, mut probes) = (0, 0);
    std::thread::scope(|scope| {
        let alerts = scope.spawn(|| time_alerts(config, began, seconds as usize * 100, &done));
        // A message has the time at which it was due, so a generator that falls behind does not hide a delay.
        let sending = (0..seconds as u32 * 100).try_for_each(|tick| {
            std::thread::sleep((PROBE_EVERY * tick).saturating_sub(began.elapsed()));
            let now = (start + PROBE_EVERY * tick).as_millis() as i64;
            cars.probe(probes, now);
            probes += 1;
            while sent < probes * rate / 100 {
                send(producer, BaseRecord::to("cars").key(&*cars.key).payload(&*cars.message))?;
                cars.next(now);
                sent += 1;
            }
            anyhow::Ok(())
        });
        let sending = sending.and_then(|()| Ok(producer.flush(Duration::from_secs(60))?));
        done.store(true, Relaxed);
        sending.and(alerts.join().unwrap_or_else(|_| anyhow::bail!("the reader failed")))
    })
}

fn report(alerts: Alerts, seconds: u64, warm_up: usize) {
    let warm = alerts.iter().filter(|(number, _)| *number as usize >= warm_up * 100);
    let mut times: Vec<u128> = warm.map(|(_, time)| time.as_millis()).collect();
    times.sort_unstable();
    let rank = |share: usize| times.get(times.len().saturating_sub(1) * share / 100);
    let most = alerts.iter().map(|(_, time)| time.as_millis()).max();
    println!(
        "{}",
        json!({"probes": seconds * 100, "alerts": alerts.len(), "p50_ms": rank(50), "p99_ms": rank(99), "max_ms": most})
    );
}

fn time_alerts(config: &ClientConfig, began: Instant, probes: usize, done: &AtomicBool) -> Result<Alerts> {
    let consumer: BaseConsumer = config
        .clone()
        .set("group.id", "bench")
        .set("enable.auto.commit", "false")
        .set("fetch.queue.backoff.ms", "10")
        .create()?;
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_range("fuel-alerts", 0, PARTITIONS - 1);
    partitions.set_all_offsets(Offset::Beginning)?;
    consumer.assign(&partitions)?;
    let (mut latencies, mut heard) = (Vec::new(), Instant::now());
    while latencies.len() < probes && !(done.load(Relaxed) && heard.elapsed() > Duration::from_secs(15)) {
        let Some(message) = consumer.poll(Duration::from_millis(50)).transpose()? else { continue };
        heard = Instant::now();
        if let Some(number) = message.key().and_then(|key| key.strip_prefix(b"probe-")) {
            let number = str::from_utf8(number)?.parse()?;
            latencies.push((number, began.elapsed().saturating_sub(PROBE_EVERY * number)));
        }
    }
    Ok(latencies)
}
