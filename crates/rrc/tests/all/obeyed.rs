//! Whatever configuration a message can carry, the procedures refuse it or run on it without a panic.

use ferrue_control::{Capabilities, Controller, PreambleRequest, RarGrant, Trace};
use ferrue_nr::channel::DciBits;
use ferrue_nr::config::Configuration;
use ferrue_nr::{AccessKind, Rnti, RntiKind, Slot};
use ferrue_rrc::InForce;
use ferrue_testkit::{json, needs};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::{bytes, folder};

const C_RNTI: Rnti = Rnti(0x4601);
const TC_RNTI: Rnti = Rnti(0x4602);

/// Each cell is the messages that describe it.
fn cells() -> Vec<Vec<(&'static str, Vec<u8>)>> {
    let cases = [folder("procedures/dl"), folder("procedures/ul")].concat();
    let cases = cases
        .iter()
        .map(|name| vec![("CellGroupConfig", bytes(&json(name)["scenario"]["cell_group_config"]))]);
    let phy_test = json("recordings/oai_phytest_51prb_2x2/truth.json");
    let srsran = json("recordings/srsran_n78_40mhz_2x2/truth.json");
    let phy_test = vec![("RRCReconfiguration", bytes(&phy_test["reconfig_hex"]))];
    let srsran = vec![
        ("BCCH-DL-SCH-Message", bytes(&srsran["sib1_hex"])),
        ("CellGroupConfig", bytes(&srsran["cell_group_config_hex"])),
    ];
    cases.chain([phy_test, srsran].into_iter().cycle().take(40)).collect()
}

fn damaged(cell: &[(&str, Vec<u8>)], random: &mut SmallRng) -> Option<Configuration> {
    let mut in_force = InForce::default();
    let mut configuration = None;
    for (kind, message) in cell {
        let mut message = message.clone();
        for _ in 0..6 {
            let at = random.random_range(0..message.len());
            let bit = 1 << random.random_range(0..8);
            message[at] ^= bit;
            if ferrue_rrc::decode(kind, &message).is_err() {
                message[at] ^= bit;
            }
        }
        configuration = Some(in_force.apply(kind, &message).ok()?.configuration);
    }
    configuration
}

fn random_dci(controller: &mut Controller, rntis: &[Rnti], random: &mut SmallRng) -> Option<()> {
    let candidate = *controller.candidates().choose(random)?;
    let ones = random.random_range(0.05..0.6);
    let bit = |index| u8::from(random.random_bool(if index == 0 { 0.5 } else { ones }));
    let bits: DciBits = (0..candidate.size).map(bit).collect();
    let detection = controller.read(&candidate, *rntis.choose(random)?, &bits)?;
    controller
        .obey(&detection, &mut Trace::default().lenient())
        .ok()
        .map(drop)
}

/// Gives how many transmissions and receptions there were.
fn run(mut controller: Controller, configuration: &Configuration, random: &mut SmallRng) -> usize {
    let rntis = [
        C_RNTI,
        C_RNTI,
        TC_RNTI,
        Rnti::SI,
        configuration.physical.cs_rnti.unwrap_or(C_RNTI),
    ];
    controller.watch(RntiKind::C, Some(C_RNTI));
    controller.watch(RntiKind::Tc, Some(TC_RNTI));
    controller.watch_any_ra(true);
    controller.set_time_aligned(true);
    controller.set_uplink_data(true);
    let mut trace = Trace::default().lenient();
    let mut count = 0;
    for slot in (0..60).map(Slot) {
        controller.begin_slot(slot);
        controller.set_scheduling_requests(random.random());
        for _ in 0..2 {
            random_dci(&mut controller, &rntis, random);
        }
        if slot.0 % 25 == 10 {
            let mut request = PreambleRequest::default();
            request.preamble = controller.preambles(AccessKind::FourStep).unwrap_or_default().start;
            controller.send_preamble(&request);
            _ = controller.obey_response(&RarGrant::from_bits(random.random()), slot, TC_RNTI, &mut trace);
        }
        while let Some(reception) = controller.next_pdsch(&mut trace) {
            if let Some(id) = reception.ack {
                controller.acknowledge(id, random.random());
            }
            count += 1;
        }
        controller.csi_rs(&mut trace, drop);
        count += std::iter::from_fn(|| controller.take_transmission((slot + 1).symbol(0))).count();
    }
    count
}

#[needs(FERRUE_TESTDATA)]
fn real_configurations_with_wrong_bits_panic_no_procedure() {
    let cells = cells();
    let mut count = 0;
    for seed in 0..300 {
        let mut random = SmallRng::seed_from_u64(seed);
        let Some(configuration) = damaged(cells.choose(&mut random).unwrap(), &mut random) else {
            continue;
        };
        if let Ok(controller) = Controller::from_configuration(&configuration, Capabilities::default()) {
            count += run(controller, &configuration, &mut random);
        }
    }
    assert!(count > 3000, "{count}");
}
