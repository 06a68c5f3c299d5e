//! The channel bandwidths that the radio carries (TS 38.101-1 table 5.3.2-1).

use ferrue_nr::config::Configuration;
use ferrue_nr::{Numerology, SUBCARRIERS_PER_RB};

use super::RadioLimits;

/// A channel bandwidth at one subcarrier spacing.
struct Channel {
    mhz: u16,
    rbs: u16,
}

const fn channel(mhz: u16, rbs: u16) -> Channel {
    Channel { mhz, rbs }
}

#[rustfmt::skip]
const AT_15_KHZ: &[Channel] = &[
    channel(5, 25), channel(10, 52), channel(15, 79), channel(20, 106), channel(25, 133), channel(30, 160),
    channel(35, 188), channel(40, 216), channel(45, 242), channel(50, 270),
];

#[rustfmt::skip]
const AT_30_KHZ: &[Channel] = &[
    channel(5, 11), channel(10, 24), channel(15, 38), channel(20, 51), channel(25, 65), channel(30, 78),
    channel(35, 92), channel(40, 106), channel(45, 119), channel(50, 133), channel(60, 162), channel(70, 189),
    channel(80, 217), channel(90, 245), channel(100, 273),
];

/// The values of `SupportedBandwidth` in FR1, in MHz.
const SUPPORTED_BANDWIDTHS: [u16; 11] = [5, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100];

/// The channel bandwidths of the UE at 15 or at 30 kHz: all up to the widest.
#[derive(Clone, Copy)]
pub(super) struct Bandwidths {
    pub numerology: Numerology,
    /// 0 if the radio is too narrow for any.
    pub widest_mhz: u16,
    /// That of the serving cell, if it has this spacing. It is never above the widest, since the UE is using it.
    pub serving_mhz: Option<u16>,
}

impl Bandwidths {
    pub fn new(numerology: Numerology, limits: &RadioLimits, configuration: &Configuration) -> Self {
        let channels = channels(numerology);
        let rb_hz = SUBCARRIERS_PER_RB as f64 * numerology.hz();
        let mut carriers = configuration.common.downlink.carriers.iter();
        let serving_mhz = carriers
            .find(|carrier| carrier.numerology == numerology)
            .and_then(|carrier| {
                let holding = channels.iter().find(|channel| channel.rbs >= carrier.rbs);
                holding.or(channels.last())
            })
            .map(|channel| channel.mhz);
        let fitting = channels
            .iter()
            .filter(|channel| f64::from(channel.rbs) * rb_hz <= limits.usable_width_hz);
        Self {
            numerology,
            widest_mhz: fitting.map(|channel| channel.mhz).chain(serving_mhz).max().unwrap_or(0),
            serving_mhz,
        }
    }

    /// A bit for each of these bandwidths. 0 stands for a reserved bit.
    pub fn bitmap(self, bandwidths_mhz: &[u16]) -> String {
        let has = |mhz: u16| mhz <= self.widest_mhz && channels(self.numerology).iter().any(|known| known.mhz == mhz);
        bandwidths_mhz
            .iter()
            .map(|&mhz| if has(mhz) { '1' } else { '0' })
            .collect()
    }
}

fn channels(numerology: Numerology) -> &'static [Channel] {
    if numerology == Numerology::KHZ_15 {
        AT_15_KHZ
    } else {
        AT_30_KHZ
    }
}

/// The narrowest `SupportedBandwidth` that holds a channel. The band's bitmaps say which channels below it there are.
pub(super) fn supported_bandwidth_mhz(channel_mhz: u16) -> u16 {
    let [.., widest] = SUPPORTED_BANDWIDTHS;
    SUPPORTED_BANDWIDTHS
        .into_iter()
        .find(|&mhz| mhz >= channel_mhz)
        .unwrap_or(widest)
}
