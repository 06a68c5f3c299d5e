//! The capabilities that depend on the radio: those of a band, and the feature sets of its one carrier.

use ferrue_nr::Numerology;
use ferrue_nr::config::Configuration;
use serde_json::{Value, json};

use super::RadioLimits;
use super::bandwidth::{Bandwidths, supported_bandwidth_mhz};
use super::features::supported;

/// TS 38.306 4.2.7.2: the bandwidths in MHz that the bits of `channelBWs-DL` and `channelBWs-UL` stand for.
const CHANNEL_BITS: [u16; 10] = [5, 10, 15, 20, 25, 30, 40, 50, 60, 80];
/// Those of their extensions `-v1590`.
const LATER_CHANNEL_BITS: [u16; 16] = [70, 45, 35, 100, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
/// The one bandwidth that has a flag in the feature set, in place of a bit.
const FLAGGED_MHZ: u16 = 90;

/// `BandNR`.
pub(super) fn band(number: u16, limits: &RadioLimits, configuration: &Configuration) -> Value {
    let bitmaps = |bits: &[u16]| {
        let at = |numerology| Bandwidths::new(numerology, limits, configuration).bitmap(bits);
        json!({ "fr1": { "scs-15kHz": at(Numerology::KHZ_15), "scs-30kHz": at(Numerology::KHZ_30) } })
    };
    let mut band = supported(&[
        "multipleTCI",
        "pusch-256QAM",
        "pdsch-1024QAM-FR1-r17",
        "puschTypeA-RepetitionsAvailSlot-r17",
        "tb-ProcessingMultiSlotPUSCH-r17",
        "tb-ProcessingRepMultiSlotPUSCH-r17",
    ]);
    band["bandNR"] = number.into();
    band["mimo-ParametersPerBand"] = mimo(limits);
    band["bwp-SameNumerology"] = "upto4".into();
    band["channelBWs-DL"] = bitmaps(&CHANNEL_BITS);
    band["channelBWs-UL"] = bitmaps(&CHANNEL_BITS);
    band["channelBWs-DL-v1590"] = bitmaps(&LATER_CHANNEL_BITS);
    band["channelBWs-UL-v1590"] = bitmaps(&LATER_CHANNEL_BITS);
    if limits.is_half_duplex && configuration.common.tdd.is_none() {
        band["halfDuplexFDD-TypeA-RedCap-r17"] = "supported".into();
    }
    add_bundling(&mut band, limits);
    band
}

/// `MIMO-ParametersPerBand`. CSI is that of the type I codebook for one panel of up to four ports, in mode 1.
fn mimo(limits: &RadioLimits) -> Value {
    let mut mimo = json!({
        "tci-StatePDSCH": { "maxNumberConfiguredTCI-StatesPerCC": "n128", "maxNumberActiveTCI-PerBWP": "n8" },
        "codebookParameters": { "type1": { "singlePanel": {
            "supportedCSI-RS-ResourceList": [
                { "maxNumberTxPortsPerResource": "p4", "maxNumberResourcesPerBand": 4, "totalNumberTxPortsPerBand": 16 },
            ],
            "modes": "mode1",
            "maxNumberCSI-RS-PerResourceSet": 1,
        } } },
    });
    if uplink_layers(limits) > 1 {
        // Nothing calibrates the phases of a radio's transmit channels against each other.
        mimo["pusch-TransCoherence"] = "nonCoherent".into();
    }
    mimo
}

/// DM-RS bundling (TS 38.214 6.1.7), over the longest duration that can be signalled and that the UE keeps.
fn add_bundling(band: &mut Value, limits: &RadioLimits) {
    let longest = |durations: &[u16]| {
        let kept = durations.iter().rfind(|&&slots| slots <= limits.max_bundling_slots);
        kept.map(|slots| format!("n{slots}"))
    };
    let (Some(fdd), Some(tdd)) = (longest(&[4, 8, 16, 32]), longest(&[2, 4, 8, 16])) else {
        return;
    };
    band["maxDurationDMRS-Bundling-r17"] = json!({ "fdd-r17": fdd, "tdd-r17": tdd });
    for name in [
        "dmrs-BundlingPUSCH-RepTypeA-r17",
        "dmrs-BundlingPUSCH-multiSlot-r17",
        "dmrs-BundlingPUCCH-Rep-r17",
        "dmrs-BundlingRestart-r17",
    ] {
        band[name] = "supported".into();
    }
    if limits.bundles_across_gaps {
        band["dmrs-BundlingNonBackToBackTX-r17"] = "supported".into();
    }
}

/// The `BandCombination` of one carrier in a band, which has the only `FeatureSetCombination`.
pub(super) fn combination(band: u16) -> Value {
    json!({
        "bandList": [{ "nr": { "bandNR": band, "ca-BandwidthClassDL-NR": "a", "ca-BandwidthClassUL-NR": "a" } }],
        "featureSetCombination": 0,
    })
}

/// The transmitter has up to two layers.
fn uplink_layers(limits: &RadioLimits) -> usize {
    limits.transmit_antennas.clamp(1, 2)
}

/// A spacing and a bandwidth that have a feature set in each direction.
struct Carrier {
    numerology: Numerology,
    channel_mhz: u16,
}

/// The feature sets, of which each has one carrier. The n-th entries of all four lists belong together.
///
/// The best comes first, because OAI takes the uplink's layers from the first alone: it is the widest at the serving
/// cell's spacing. The cell's own bandwidth follows although the standard implies it, because OAI takes the downlink's
/// layers only from a set of exactly that bandwidth.
pub(super) struct FeatureSets<'a> {
    limits: &'a RadioLimits,
    carriers: Vec<Carrier>,
}

impl<'a> FeatureSets<'a> {
    pub fn new(limits: &'a RadioLimits, configuration: &Configuration) -> Self {
        let mut spacings =
            [Numerology::KHZ_30, Numerology::KHZ_15].map(|spacing| Bandwidths::new(spacing, limits, configuration));
        spacings.sort_by_key(|bandwidths| bandwidths.serving_mhz.is_none());
        let mut carriers = Vec::new();
        for bandwidths in spacings {
            let narrower = bandwidths.serving_mhz.filter(|&mhz| mhz < bandwidths.widest_mhz);
            let widest = Some(bandwidths.widest_mhz).filter(|&mhz| mhz > 0);
            for channel_mhz in widest.into_iter().chain(narrower) {
                carriers.push(Carrier {
                    numerology: bandwidths.numerology,
                    channel_mhz,
                });
            }
        }
        // No list may be empty, whatever the cell's configuration was.
        if carriers.is_empty() {
            carriers.push(Carrier {
                numerology: Numerology::KHZ_15,
                channel_mhz: 5,
            });
        }
        Self { limits, carriers }
    }

    fn identities(&self) -> impl Iterator<Item = usize> {
        1..=self.carriers.len()
    }

    /// `FeatureSetCombination`.
    pub fn combination(&self) -> Value {
        let set = |id| json!({ "nr": { "downlinkSetNR": id, "uplinkSetNR": id } });
        json!([self.identities().map(set).collect::<Value>()])
    }

    /// `FeatureSets`.
    pub fn lists(&self) -> Value {
        let carriers = || self.carriers.iter();
        json!({
            "featureSetsDownlink": self.identities().map(|id| self.downlink(id)).collect::<Value>(),
            "featureSetsDownlinkPerCC": carriers().map(|carrier| self.downlink_carrier(carrier)).collect::<Value>(),
            "featureSetsUplink": self.identities().map(|id| self.uplink(id)).collect::<Value>(),
            "featureSetsUplinkPerCC": carriers().map(|carrier| self.uplink_carrier(carrier)).collect::<Value>(),
        })
    }

    /// `FeatureSetDownlink`.
    fn downlink(&self, id: usize) -> Value {
        let mut set = json!({ "featureSetListPerDownlinkCC": [id], "ue-SpecificUL-DL-Assignment": "supported" });
        if let Some(most) = [7, 4, 2].into_iter().find(|&most| most <= self.limits.pdschs_per_slot) {
            let most = format!("upto{most}");
            set["pdsch-ProcessingType1-DifferentTB-PerSlot"] = json!({ "scs-15kHz": most, "scs-30kHz": most });
        }
        set
    }

    /// `FeatureSetDownlinkPerCC`.
    fn downlink_carrier(&self, carrier: &Carrier) -> Value {
        let mut set = carrier.fields("DL");
        // One layer has no value of its own, and three antennas can promise only two.
        match self.limits.receive_antennas {
            0 | 1 => {}
            2 | 3 => set["maxNumberMIMO-LayersPDSCH"] = "twoLayers".into(),
            _ => set["maxNumberMIMO-LayersPDSCH"] = "fourLayers".into(),
        }
        set
    }

    /// `FeatureSetUplink`. OAI reads `supportedSRS-Resources` without looking whether it is there.
    fn uplink(&self, id: usize) -> Value {
        json!({
            "featureSetListPerUplinkCC": [id],
            "supportedSRS-Resources": {
                "maxNumberAperiodicSRS-PerBWP": "n4",
                "maxNumberAperiodicSRS-PerBWP-PerSlot": 1,
                "maxNumberPeriodicSRS-PerBWP": "n4",
                "maxNumberPeriodicSRS-PerBWP-PerSlot": 1,
                "maxNumberSemiPersistentSRS-PerBWP": "n1",
                "maxNumberSemiPersistentSRS-PerBWP-PerSlot": 1,
                "maxNumberSRS-Ports-PerResource": format!("n{}", uplink_layers(self.limits)),
            },
        })
    }

    /// `FeatureSetUplinkPerCC`. OAI reads `mimo-CB-PUSCH` without looking whether it is there.
    fn uplink_carrier(&self, carrier: &Carrier) -> Value {
        let layers = match uplink_layers(self.limits) {
            1 => "oneLayer",
            _ => "twoLayers",
        };
        let mut set = carrier.fields("UL");
        set["mimo-CB-PUSCH"] = json!({ "maxNumberMIMO-LayersCB-PUSCH": layers, "maxNumberSRS-ResourcePerSet": 1 });
        set
    }
}

impl Carrier {
    /// The fields that both directions have, whose names end in `DL` or `UL`.
    fn fields(&self, direction: &str) -> Value {
        let mut set = json!({
            format!("supportedSubcarrierSpacing{direction}"): format!("kHz{}", self.numerology.khz()),
            format!("supportedBandwidth{direction}"): { "fr1": format!("mhz{}", supported_bandwidth_mhz(self.channel_mhz)) },
            format!("supportedModulationOrder{direction}"): "qam256",
        });
        if self.channel_mhz >= FLAGGED_MHZ {
            set["channelBW-90mhz"] = "supported".into();
        }
        set
    }
}
