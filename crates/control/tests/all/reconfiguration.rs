//! What a new configuration leaves alone: the HARQ processes of every cell and of both uplinks.

use ferrue_control::{Capabilities, Controller, Dci, Format, Occasion, Rejection, Trace};
use ferrue_nr::config::Configuration;
use ferrue_nr::{RntiKind, Slot};

/// A primary cell with a supplementary uplink, which schedules a secondary cell with carrier indicator 1.
const CELLS: &str = "
    spCellConfigCommon.supplementaryUplinkConfig.initialUplinkBWP.genericParameters.subcarrierSpacing = 30
    [spCellConfigDedicated]
    crossCarrierSchedulingConfig.cif-Presence = true
    uplinkConfig.initialUplinkBWP.pusch-Config = {}
    supplementaryUplink.initialUplinkBWP.pusch-Config = {}
    [spCellConfigDedicated.initialDownlinkBWP.pdcch-Config]
    controlResourceSetToAddModList = [{ controlResourceSetId = 1 }]
    searchSpacesToAddModList = [{ searchSpaceId = 2, controlResourceSetId = 1 }]
    [[sCellToAddModList]]
    sCellConfigDedicated.crossCarrierSchedulingConfig = { schedulingCellId = 0, cif-InSchedulingCell = 1 }
    sCellConfigDedicated.initialDownlinkBWP.pdsch-Config = {}
    sCellConfigDedicated.uplinkConfig.initialUplinkBWP.pusch-Config = {}";

fn obey(ue: &mut Controller, slot: u64, format: Format, fields: &[(&str, u32)]) -> Result<(), Rejection> {
    ue.begin_slot(Slot(slot));
    let mut dci = Dci::new(format);
    for &(name, value) in [("fdra", 459), ("ul_sch", 1)].iter().chain(fields) {
        assert!(dci.set_named(name, value), "{name}");
    }
    let detection = ue.detect(&Occasion::new(2, 0, RntiKind::C), &dci)?;
    ue.obey(&detection, &mut Trace::default()).map(drop)
}

/// MCS 29 gives no TB size of its own, so it has a meaning only if the HARQ process remembers the first transmission.
#[test]
fn a_retransmission_is_understood_after_a_reconfiguration() {
    let configuration: Configuration = toml::from_str(CELLS).unwrap();
    let places = [
        (Format::F1_1, "carrier"),
        (Format::F0_1, "carrier"),
        (Format::F0_1, "ul_sul"),
    ];
    for (format, place) in places {
        let mut ue = Controller::from_configuration(&configuration, Capabilities::default()).unwrap();
        assert!(obey(&mut ue, 0, format, &[(place, 1), ("mcs", 29)]).is_err());
        obey(&mut ue, 1, format, &[(place, 1), ("mcs", 9)]).unwrap();
        ue.configure(&configuration).unwrap();
        assert_eq!(
            obey(&mut ue, 20, format, &[(place, 1), ("mcs", 29)]),
            Ok(()),
            "{format:?} with {place}"
        );
    }
}
