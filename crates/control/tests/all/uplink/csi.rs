//! The bits of CSI reports, and the channels that carry them.

use ferrue_nr::Crb;
use ferrue_nr::channel::{CsiMeasurement, Precoder};

use super::*;

/// For each rank the SINR of a layer in dB, i1,1, i1,3 and i2.
fn measured(ue: &mut Ue, ranks: &[(f32, u8, u8, u8)]) {
    let mut measurement = CsiMeasurement::default();
    for &(snr_db, i11, i13, i2) in ranks {
        let mut precoder = Precoder::default();
        precoder.i1 = [i11, 0, i13];
        precoder.i2 = i2;
        precoder.bits_per_layer = (1.0 + 10f32.powf(snr_db / 10.0)).log2();
        measurement.by_rank.push(precoder);
    }
    ue.controller.measure_csi_rs(0, &measurement);
}

fn report(patch: &str, ranks: &[(f32, u8, u8, u8)]) -> String {
    let mut ue = Ue::new(&[CONNECTED, PERIODIC_CSI, (CSI, patch)]);
    measured(&mut ue, ranks);
    digits(&ue.only_pucch(10).0.bits)
}

#[test]
fn one_port_reports_the_cqi_of_the_configured_table() {
    let one_port = "nzp-CSI-RS-ResourceToAddModList.resourceMapping = { nrofPorts = 1, cdm-Type = 'noCDM' }";
    let cqis = [1, 2, 3].map(|table| {
        report(
            &format!("{one_port}\ncsi-ReportConfigToAddModList.cqi-Table = {table}"),
            &[(13.0, 0, 0, 0)],
        )
    });
    // 10 dB carry 3.46 bits, and the last row below that has 3.32.
    assert_eq!(cqis, ["1011", "1000", "1101"]);
    assert_eq!(
        [
            report(one_port, &[(40.0, 0, 0, 0)]),
            report(one_port, &[(-20.0, 0, 0, 0)])
        ],
        ["1111", "0000"]
    );
}

#[test]
fn two_ports_report_the_better_rank_and_pad_to_one_size() {
    assert_eq!(
        report("", &[(40.0, 0, 0, 2), (0.0, 0, 0, 1)]),
        ["0", "10", "1111"].concat()
    );
    assert_eq!(
        report("", &[(40.0, 0, 0, 2), (37.0, 0, 0, 1)]),
        ["1", "0", "1", "1111"].concat()
    );
    let rank_1 = "csi-ReportConfigToAddModList.codebookConfig.typeI-SinglePanel-ri-Restriction = '00000001'";
    assert_eq!(
        report(rank_1, &[(40.0, 0, 0, 2), (37.0, 0, 0, 1)]),
        ["10", "1111"].concat()
    );
}

#[test]
fn four_ports_report_the_beam_and_the_phase() {
    let four = "nzp-CSI-RS-ResourceToAddModList.resourceMapping = { nrofPorts = 4, frequencyDomainAllocation = '001' }
        csi-ReportConfigToAddModList.codebookConfig.typeI-SinglePanel-ri-Restriction = '00001111'";
    assert_eq!(report(four, &[(40.0, 5, 0, 3)]), ["00", "101", "11", "1111"].concat());
    assert_eq!(
        report(four, &[(40.0, 0, 0, 0), (40.0, 6, 1, 0)]),
        ["01", "110", "1", "0", "1111"].concat()
    );
    assert_eq!(
        report(four, &[(40.0, 3, 0, 1); 4]),
        ["11", "0", "011", "1", "1111"].concat()
    );
}

#[test]
fn an_ssb_report_names_the_block_and_its_power() {
    let rsrp = "csi-SSB-ResourceSetToAddModList.csi-SSB-ResourceList = [3, 0]
        csi-ResourceConfigToAddModList.csi-SSB-ResourceSetList = [0]
        csi-ReportConfigToAddModList = { reportQuantity = 'ssb-Index-RSRP', nrofReportedRS = 2 }";
    let mut ue = Ue::new(&[CONNECTED, PERIODIC_CSI, (CSI, rsrp)]);
    ue.controller.measure_ssb(-92.5, 10.0);
    assert_eq!(
        digits(&ue.only_pucch(10).0.bits),
        ["1", "0", "1000000", "1111"].concat()
    );
}

#[test]
fn a_report_joins_acks_and_a_request_on_their_resource_if_that_is_allowed() {
    let mut ue = Ue::new(&[CONNECTED, SR, PERIODIC_CSI]);
    measured(&mut ue, &[(40.0, 0, 0, 2)]);
    ue.controller.set_scheduling_requests(1);
    let (alone, request) = ue.only_pucch(10);
    assert_eq!(
        (alone.first_crb, alone.rbs, digits(&alone.bits), request),
        (Crb(40), 3, "10101111".into(), Some(0))
    );
    ue.controller.set_scheduling_requests(0);
    ue.answered(25, 29, 0, true);
    let (joint, _) = ue.only_pucch(30);
    assert_eq!(
        (joint.first_crb, joint.rbs, digits(&joint.bits)),
        (Crb(20), 2, "100101111".into())
    );
    let mut ue = Ue::new(&[
        CONNECTED,
        PERIODIC_CSI,
        (PUCCH, "format2.simultaneousHARQ-ACK-CSI = false"),
    ]);
    ue.answered(5, 9, 0, true);
    assert_eq!(ue.only_pucch(10).0.format, 0);
}

#[test]
fn a_periodic_report_on_a_pusch_keeps_the_single_part_that_it_has_on_the_pucch() {
    let mut ue = Ue::new(&[CONNECTED, PERIODIC_CSI]);
    measured(&mut ue, &[(40.0, 0, 0, 2)]);
    ue.grant(8, &[]);
    let uci = ue.only_pusch(10).uci;
    assert_eq!(
        (
            digits(&uci.csi_part1.bits),
            uci.csi_part1.beta,
            uci.csi_part2.bits.len()
        ),
        ("0101111".into(), 6.25, 0)
    );
}

#[test]
fn an_aperiodic_report_has_its_precoder_in_part_2_and_gives_way_to_a_request_if_it_is_alone() {
    let aperiodic = "reportTriggerSize = 1
        aperiodicTriggerStateList.associatedReportConfigInfoList = { reportConfigId = 0, resourceSet = 1 }
        csi-ReportConfigToAddModList = { reportConfigType = 'aperiodic', reportSlotOffsetList = [4] }";
    let mut ue = Ue::new(&[CONNECTED, SR, PERIODIC_CSI, (CSI, aperiodic)]);
    measured(&mut ue, &[(40.0, 0, 0, 2)]);
    ue.grant(5, &[("csi_request", 1), ("ul_sch", 0)]);
    let pusch = ue.only_pusch(10);
    let parts = [&pusch.uci.csi_part1, &pusch.uci.csi_part2].map(|part| digits(&part.bits));
    assert_eq!(
        (pusch.slot, pusch.codeword.tbs, parts),
        (Slot(9), 0, ["01111".into(), "10".into()])
    );
    ue.grant(15, &[("csi_request", 1), ("ul_sch", 0)]);
    ue.controller.set_scheduling_requests(1);
    assert_eq!(ue.only_pucch(20).1, Some(0));
}
