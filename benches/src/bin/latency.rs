//! How soon the threaded pipeline answers, as CSV: 20 MHz at 30 kHz with 256QAM, fed from memory at the sample rate.
//!
//! The UE settles an uplink symbol a lead before its time. Here the lead is such that this happens at the very symbol
//! that ends the question. So what is timed is the work, and not the gNB's K1 or K2. Against a clock the UE does not
//! wait for a PDSCH, so there the lead leaves it some symbols, and a NACK counts as an answer that never came.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use ferrue_benches::{downlink, follow};
use ferrue_pipeline::{Event, Pucch, Settings, host};
use ferrue_radio::{Error, Pacing, Radio, Received, Receiver, Sample, Transmitter};

const RATE_HZ: f64 = 23.04e6;
const SLOT: i64 = 11_520;
/// The samples of a short symbol, and so of one read.
const SYMBOL: i64 = 822;
/// N_TA,offset.
const ADVANCE: i64 = 300;

/// DDDDDDDSUU with K1 and K2 of 2 slots at least: slot 6 has the last PDSCH whose HARQ-ACK is in slot 8, and the grant
/// for slot 8.
const CELL: &str = "limit_ms = 900\ncell.csi = false\ndownlink.snr_db = 35\nuplink.snr_db = 35
traffic = { mcs_table = 'qam256', dl_mcs = 27, ul_mcs = 27 }";

/// The slot of the pattern at which the loopback starts.
const FIRST_SLOT: i64 = 7;

/// The first slots are those of random access.
const SETTLED: i64 = 400 * SLOT;
/// The first half of them come so many times slower, so that the search misses nothing.
const SLOW: i64 = 4;
/// They are short, as Linux stops a real-time thread that has had 95 % of a second.
const REPLAYS: usize = 30;

/// Where a question ends and its answer begins, each as a slot of the pattern and a symbol.
#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    question: (i64, i64),
    answer: (i64, i64),
    has_uplink_data: bool,
    pacing: Pacing,
    /// The symbols after the question at which the answer is settled.
    grace: i64,
}

fn sample_of((slot, symbol): (i64, i64)) -> i64 {
    slot * SLOT + symbol * SYMBOL + if symbol > 0 { SLOT - 14 * SYMBOL } else { 0 }
}

/// Gives a symbol when its last sample is due. It spins, as a driver that polls would.
struct Feed {
    samples: Arc<[Vec<Sample>]>,
    next: i64,
    start: Arc<OnceLock<Instant>>,
}

fn due(start: Instant, sample: i64) -> Instant {
    start + Duration::from_secs_f64((sample + (SLOW - 1) * sample.min(SETTLED / 2)) as f64 / RATE_HZ)
}

/// Tells how late it is then.
fn spin_until(due: Instant) -> Duration {
    while Instant::now() < due {
        std::hint::spin_loop();
    }
    due.elapsed()
}

impl Receiver for Feed {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let from = self.next;
        let in_slot = self.next % SLOT;
        let symbol_end = (1..=14)
            .map(|symbol| sample_of((0, symbol)))
            .find(|&end| end > in_slot)
            .unwrap_or(SLOT);
        let to = from + (symbol_end - in_slot).min(buffers[0].len() as i64);
        let Some(samples) = self.samples[0].get(from as usize..to as usize) else {
            return Ok(Received::End);
        };
        let due = due(*self.start.get_or_init(Instant::now), to);
        if to < SETTLED / 2 {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        spin_until(due);
        buffers[0][..samples.len()].copy_from_slice(samples);
        self.next = to;
        Ok(Received::Samples {
            timestamp: from,
            count: samples.len(),
        })
    }
}

/// Notes when the first symbol of each answer is written.
struct Stopwatch {
    question: i64,
    answer: i64,
    /// The last place of an answer that a longer transmission ran through.
    occupied: i64,
    start: Arc<OnceLock<Instant>>,
    latencies: Arc<Mutex<Vec<Duration>>>,
}

impl Transmitter for Stopwatch {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        let now = Instant::now();
        let middle = self.answer - ADVANCE + SYMBOL / 2;
        let sounding = |place: i64| {
            let offset = (place - timestamp).rem_euclid(10 * SLOT);
            buffers[0]
                .get(offset as usize)
                .filter(|&&sample| sample != Sample::ZERO)
                .map(|_| timestamp + offset)
        };
        self.occupied = sounding(middle - SYMBOL).map_or(self.occupied, |time| time + SYMBOL);
        if let Some(time) = sounding(middle).filter(|&time| time > SETTLED && time != self.occupied) {
            let asked = due(
                *self.start.get().expect("the feed has begun"),
                time - middle + self.question,
            );
            self.latencies
                .lock()
                .expect("no panic")
                .push(now.checked_duration_since(asked).expect("a causal answer"));
        }
        Ok(())
    }
}

/// What the host does to a thread of real-time priority that has no work, between the replays.
#[derive(Default)]
struct Jitter {
    /// How late it is for a time that it sleeps until, and for one that it spins until.
    asleep: Vec<Duration>,
    spinning: Vec<Duration>,
}

impl Jitter {
    fn sample(&mut self) {
        const COUNT: u32 = 200;
        let look = || {
            host::prioritise_this_thread().ok();
            let start = Instant::now();
            self.spinning
                .extend((1..=COUNT).map(|n| spin_until(start + n * Duration::from_micros(500))));
            self.asleep.extend(host::wake_up_delays(COUNT as usize));
        };
        std::thread::scope(|scope| _ = scope.spawn(look));
    }
}

fn measure(case: &Case, threads: usize, jitter: &mut Jitter) -> Vec<Duration> {
    let mut settings = Settings::default();
    settings.traffic.bits_per_second = (!case.has_uplink_data).then_some(0);
    let (mut description, samples) = downlink(CELL, &settings);
    let latencies = Arc::new(Mutex::new(Vec::with_capacity(1 << 16)));
    let [question, answer] = [case.question, case.answer].map(|place| sample_of(place) - FIRST_SLOT * SLOT);
    // The UE looks one symbol beyond its lead, and a half more lands it within the answer's first symbol.
    settings.lead_us = Some((answer - ADVANCE - question - SYMBOL / 2 - case.grace * SYMBOL) as f64 / RATE_HZ * 1e6);
    settings.threads = Some(threads);
    settings.real_time = Some(true);
    description.pacing = case.pacing;
    let mut acks: HashMap<_, Vec<usize>> = HashMap::new();
    for _ in 0..REPLAYS {
        let start = Arc::default();
        let feed = Feed {
            samples: samples.clone(),
            next: 0,
            start: Arc::clone(&start),
        };
        let stopwatch = Stopwatch {
            question,
            answer,
            occupied: 0,
            start,
            latencies: latencies.clone(),
        };
        let summary = follow(
            Radio::new(description, feed).with_transmitter(1, stopwatch),
            &settings,
            |event| {
                if let Event::Pucch(Pucch {
                    when,
                    bits,
                    scheduling_request,
                    ..
                }) = event
                    && when.microseconds as f64 * 1e-6 * RATE_HZ > SETTLED as f64
                    && i64::from(when.slot) % 10 == case.answer.0
                {
                    // A scheduling request is one of the bits, and comes and goes with the PUSCHs that a stall has cost.
                    let ones = bits.iter().filter(|&bit| bit == 1).count();
                    acks.entry((when.sfn, when.slot))
                        .or_default()
                        .push(ones.saturating_sub((*scheduling_request).into()));
                }
            },
        );
        assert!(summary.dl_ok + summary.dl_failed > 1000, "{summary:?}");
        jitter.sample();
    }
    let mut latencies = std::mem::take(&mut *latencies.lock().expect("no panic"));
    // The signal is the same each time, so a replay with fewer ACKs than another was late. It takes the place of the quickest.
    let late = acks
        .values()
        .map(|ones| ones.iter().filter(|&count| Some(count) < ones.iter().max()).count())
        .sum();
    latencies.sort();
    for latency in latencies.iter_mut().take(late) {
        *latency = Duration::MAX;
    }
    latencies
}

fn print(name: &str, mut sorted: Vec<Duration>) {
    sorted.sort();
    for share in [0.1, 0.5, 0.9, 0.95, 0.99, 0.995, 0.999, 1.0] {
        let latency = sorted[((sorted.len() - 1) as f64 * share).ceil() as usize];
        let microseconds = if latency == Duration::MAX {
            f64::INFINITY
        } else {
            latency.as_secs_f64() * 1e6
        };
        println!("{name},{},{share},{microseconds:.1}", sorted.len());
    }
}

fn main() {
    let ack = Case {
        name: "PDSCH to HARQ-ACK",
        question: (6, 14),
        answer: (8, 12),
        has_uplink_data: false,
        pacing: Pacing::LockStep,
        grace: 0,
    };
    let clocked = Case {
        pacing: Pacing::Clocked,
        ..ack
    };
    let cases = [
        ack,
        Case {
            name: "PDSCH to HARQ-ACK against a clock",
            grace: 5,
            ..clocked
        },
        Case {
            name: "PDCCH to PUSCH",
            question: (6, 2),
            answer: (8, 0),
            has_uplink_data: true,
            ..clocked
        },
    ];
    let threads = std::env::args()
        .nth(1)
        .map_or(2, |text| text.parse().expect("the argument is a number of threads"));
    println!("case,count,share,microseconds");
    let mut jitter = Jitter::default();
    for case in &cases {
        print(case.name, measure(case, threads, &mut jitter));
    }
    print("host wake-up", jitter.asleep);
    print("host hold-up", jitter.spinning);
}
