//! Cars that report once a second, and the stations and prices around them. All lie in a box the size of Germany.

use std::fmt::Write;

use fastrand::Rng;

/// Who sends the messages.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Shape {
    One,
    /// The same cars, in turn.
    Fleet,
    /// Each message is a car's first.
    New,
}

/// In millionths of a degree.
fn place(random: &mut Rng) -> (u32, u32) {
    (random.u32(48_000_000..54_000_000), random.u32(7_000_000..14_500_000))
}

fn degrees(millionths: u32) -> impl std::fmt::Display {
    std::fmt::from_fn(move |f| write!(f, "{}.{:06}", millionths / 1_000_000, millionths % 1_000_000))
}

/// A CSV file with a header.
pub fn stations(count: usize) -> String {
    let mut random = Rng::with_seed(1);
    let line = |number| {
        let (latitude, longitude) = place(&mut random);
        format!("station-{number},Station {number},{},{}\n", degrees(latitude), degrees(longitude))
    };
    ["uuid,name,latitude,longitude\n".to_owned()].into_iter().chain((0..count).map(line)).collect()
}

/// A CSV file with a header: two prices for each station, on the first two days of 2024.
pub fn prices(stations: usize) -> String {
    let mut random = Rng::with_seed(2);
    let line = |number| {
        format!(
            "2024-01-0{} 06:00:00,station-{},1.{}\n",
            1 + number / stations,
            number % stations,
            random.u32(600..999)
        )
    };
    ["date,station_uuid,e5\n".to_owned()].into_iter().chain((0..2 * stations).map(line)).collect()
}

pub struct Cars {
    random: Rng,
    shape: Shape,
    fleet: u64,
    sent: u64,
    pub key: String,
    pub message: String,
}

impl Cars {
    pub fn new(shape: Shape, fleet: u64) -> Self {
        Self { random: Rng::with_seed(3), shape, fleet, sent: 0, key: String::new(), message: String::new() }
    }

    /// Makes the next message. Half of the cars have less than half a tank; the one car always has.
    pub fn next(&mut self, milliseconds: i64) {
        let car = match self.shape {
            Shape::One => 0,
            Shape::Fleet => self.sent % self.fleet,
            Shape::New => self.sent,
        };
        self.sent += 1;
        self.write("car", car, milliseconds, 110 + car * 617 % 780);
    }

    /// Makes the message of a new car that is sure to be alerted.
    pub fn probe(&mut self, number: u64, milliseconds: i64) {
        self.write("probe", number, milliseconds, 50);
    }

    /// `fuel` is in tenths of a percent.
    fn write(&mut self, kind: &str, number: u64, milliseconds: i64, fuel: u64) {
        let ((latitude, longitude), rpm) = (place(&mut self.random), self.random.u32(800..4500));
        let (latitude, longitude, Self { key, message, .. }) = (degrees(latitude), degrees(longitude), self);
        key.clear();
        message.clear();
        let _ = write!(key, "{kind}-{number}");
        let _ = write!(
            message,
            r#"{{"vehicleid":"{key}","timestamp":{milliseconds},"latitude":{latitude},"longitude":{longitude},"altitude":120.5,"readings":{{"FUEL_LEVEL":"{}.{}%","ENGINE_RPM":"{rpm}RPM"}}}}"#,
            fuel / 10,
            fuel % 10
        );
    }
}
