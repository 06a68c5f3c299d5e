//! Turns one DCI into the occasions of an aggregated PDSCH, and prints each step with its clause.

use ferrue_control::{Capabilities, Controller, Dci, Format, MonitoringOccasion, Trace};
use ferrue_nr::{RntiKind, Slot};

const CELL: &str = "[spCellConfigDedicated.initialDownlinkBWP]
pdcch-Config.controlResourceSetToAddModList = [{ controlResourceSetId = 1 }]
pdcch-Config.searchSpacesToAddModList = [{ searchSpaceId = 2, controlResourceSetId = 1 }]
pdsch-Config.pdsch-AggregationFactor = 4";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut ue = Controller::from_configuration(&toml::from_str(CELL)?, Capabilities::default())?;
    let mut dci = Dci::new(Format::F1_1);
    dci.fdra = 459;
    dci.mcs = 9;
    for slot in (3..8).map(Slot) {
        ue.begin_slot(slot);
        if slot == Slot(3) {
            let detected = ue.detect(&MonitoringOccasion::new(2, 0, RntiKind::C), &dci)?;
            ue.obey(
                &detected,
                &mut Trace::explaining(&mut |clause, step| println!("TS {clause}: {step}")),
            )?;
        }
        while let Some(occasion) = ue.next_pdsch(&mut Trace::default()) {
            let rbs = occasion.pdsch.vrbs;
            let codeword = occasion.pdsch.codewords[0];
            println!(
                "slot {}: RBs {rbs:?}, RV {}, {} bits",
                slot.0, codeword.rv, codeword.tbs
            );
        }
    }
    Ok(())
}
