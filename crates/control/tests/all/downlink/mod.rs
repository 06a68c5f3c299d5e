mod properties;
mod resources;
mod vectors;

use ferrue_control::{Capabilities, Controller};
use serde_json::{Value, json};

/// A cell of 51 RBs with UE-specific search space 2 on CORESET 1, and with `changes` merged into its configuration.
fn cell(changes: &[(&str, Value)]) -> Controller {
    let mut config = json!({
        "newUE-Identity": 0x4601,
        "spCellConfigCommon": { "ssb-PeriodicityServingCell": 20 },
        "spCellConfigDedicated": { "initialDownlinkBWP": { "pdcch-Config": {
            "controlResourceSetToAddModList": [{ "controlResourceSetId": 1 }],
            "searchSpacesToAddModList": [
                { "searchSpaceId": 2, "controlResourceSetId": 1, "nrofCandidates": { "aggregationLevel2": 2 } },
            ],
        } } },
    });
    for (path, value) in changes {
        *path.split('.').fold(&mut config, |parent, name| &mut parent[name]) = value.clone();
    }
    let config = serde_json::from_value(config).unwrap_or_else(|error| panic!("{error}"));
    Controller::from_configuration(&config, Capabilities::default()).unwrap()
}

const PDSCH: &str = "spCellConfigDedicated.initialDownlinkBWP.pdsch-Config";
const PDCCH: &str = "spCellConfigDedicated.initialDownlinkBWP.pdcch-Config";
