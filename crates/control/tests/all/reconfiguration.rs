//! A new configuration: what it leaves alone, and that putting it in force allocates nothing.

use ferrue_control::internal::{Prepared, listed_candidates};
use ferrue_control::{Capabilities, Controller, Dci, Format, MonitoringOccasion, Rejection, Trace};
use ferrue_nr::config::Configuration;
use ferrue_nr::{Mib, RntiKind, Slot, SsbPlacement};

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
    let detection = ue.detect(&MonitoringOccasion::new(2, 0, RntiKind::C), &dci)?;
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

/// [`CELLS`] with a downlink BWP of 24 RBs, and with a configured grant of this period on each of the three uplinks.
fn with_configured_grants(period: &str) -> Configuration {
    let grant = format!("configuredGrantConfig = {{ periodicity = '{period}', rrc-ConfiguredUplinkGrant = {{}} }}");
    let mut text = CELLS.replace(
        "BWP.pusch-Config = {}",
        &format!("BWP = {{ pusch-Config = {{}}, {grant} }}"),
    );
    text += "
        [[spCellConfigDedicated.downlinkBWP-ToAddModList]]
        bwp-Id = 1
        bwp-Common.genericParameters.locationAndBandwidth = 6325
        bwp-Dedicated.pdcch-Config.controlResourceSetToAddModList = [{ controlResourceSetId = 2 }]
        bwp-Dedicated.pdcch-Config.searchSpacesToAddModList = [{ searchSpaceId = 2, controlResourceSetId = 2 }]";
    toml::from_str(&text).unwrap()
}

fn new_controller() -> Controller {
    Controller::new(&SsbPlacement::default(), &Mib::default(), Capabilities::default()).unwrap()
}

/// Prepares on another thread, and swaps on this one.
fn swap_without_allocating(ue: &mut Controller, config: &Configuration) {
    let prepare = || {
        Prepared::new(
            &SsbPlacement::default(),
            &Mib::default(),
            Capabilities::default(),
            config,
        )
    };
    let mut prepared = std::thread::scope(|scope| scope.spawn(prepare).join())
        .unwrap()
        .unwrap();
    let point_a_hz = prepared.controller().point_a_hz();
    assert_eq!(ferrue_testkit::allocations_in(|| prepared.swap_into(ue)), 0);
    assert_eq!(ue.point_a_hz(), point_a_hz);
}

#[test]
fn a_swap_allocates_nothing_as_cells_uplinks_and_grants_come_change_and_go() {
    let mut ue = new_controller();
    swap_without_allocating(&mut ue, &with_configured_grants("sym10x14"));
    let places = [
        (Format::F1_1, "carrier"),
        (Format::F0_1, "carrier"),
        (Format::F0_1, "ul_sul"),
    ];
    for (format, place) in places {
        obey(&mut ue, 1, format, &[(place, 1), ("mcs", 9), ("harq", 5)]).unwrap();
    }
    ue.settle_uplink(&mut Trace::default(), |_| {});
    swap_without_allocating(&mut ue, &with_configured_grants("sym10x14"));
    swap_without_allocating(&mut ue, &with_configured_grants("sym20x14"));
    for (format, place) in places {
        obey(&mut ue, 20, format, &[(place, 1), ("mcs", 29), ("harq", 5)]).unwrap();
    }
    swap_without_allocating(&mut ue, &Configuration::default());
}

#[test]
fn a_swap_keeps_the_active_bwp_with_its_dci_sizes() {
    let unnamed = with_configured_grants("sym10x14");
    let mut on_bwp_1 = unnamed.clone();
    on_bwp_1.dedicated.as_mut().unwrap().first_active_bwp = Some(1);
    let size = |ue: &Controller| {
        let occasion = MonitoringOccasion::new(2, 0, RntiKind::C);
        let detected = ue.detect(&occasion, &Dci::new(Format::F1_1)).unwrap();
        let bits = ue.bits(&detected);
        assert!(ue.detect_bits(&occasion, &bits).is_ok());
        bits.len()
    };
    let mut ue = new_controller();
    swap_without_allocating(&mut ue, &unnamed);
    let on_initial_bwp = size(&ue);
    swap_without_allocating(&mut ue, &on_bwp_1);
    swap_without_allocating(&mut ue, &unnamed);
    assert_eq!(ue.bandwidth_part().end.0, 24);
    assert!(size(&ue) < on_initial_bwp);
}

#[test]
fn the_listed_candidates_are_those_of_the_last_call() {
    let mut ue = new_controller();
    ue.begin_slot(Slot(0));
    assert!(listed_candidates(&ue).is_empty());
    let candidates = ue.candidates().to_vec();
    assert!(!candidates.is_empty());
    ue.begin_slot(Slot(5));
    assert_eq!(listed_candidates(&ue), candidates);
}
