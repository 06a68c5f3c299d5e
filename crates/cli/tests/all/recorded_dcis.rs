//! The DCIs that real gNBs sent, as bits, against the candidates and allocations that they say they used.

use ferrue_control::{Capabilities, Controller, PdschOccasion, Trace};
use ferrue_nr::channel::DciBits;
use ferrue_nr::{Mib, Numerology, Rnti, RntiKind, Slot, SsbCase, SsbPlacement};
use ferrue_rrc::InForce;
use ferrue_testkit::{json, needs};
use serde_json::Value;

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no number"))
}

struct Receiver {
    controller: Controller,
    in_force: InForce,
}

impl Receiver {
    /// The MIB's `fields` are k_SSB, `controlResourceSetZero` and `searchSpaceZero`.
    fn new(pci: u64, khz: u64, fields: [u64; 3]) -> Option<Self> {
        let mut ssb = SsbPlacement::default();
        let mut mib = Mib::default();
        ssb.pci = pci as u16;
        ssb.case = if khz == 15 { SsbCase::A } else { SsbCase::C };
        mib.scs_common = Numerology::from_khz(khz as u32)?;
        mib.dmrs_type_a_position = 2;
        [mib.k_ssb, mib.coreset0, mib.search_space0] = fields.map(|field| field as u8);
        Some(Self {
            controller: Controller::new(&ssb, &mib, Capabilities::default()).ok()?,
            in_force: InForce::default(),
        })
    }

    fn apply(&mut self, kind: &str, hex: &Value) -> bool {
        let applied = self
            .in_force
            .apply(kind, &hex::decode(hex.as_str().unwrap()).unwrap())
            .unwrap();
        self.controller.configure(&applied.configuration).is_ok()
    }

    fn connect_to_srsran(&mut self, truth: &Value) -> bool {
        self.controller
            .watch(RntiKind::C, Some(Rnti(number(&truth["c_rnti"]) as u16)));
        self.apply("BCCH-DL-SCH-Message", &truth["sib1_hex"])
            && self.apply("CellGroupConfig", &truth["cell_group_config_hex"])
    }

    /// Finds the DCI among the candidates of the current slot, and obeys it strictly.
    fn receive(&mut self, rnti: u64, (level, cce): (u64, u64), bits: &Value) -> Result<&'static str, String> {
        let rnti = Rnti(rnti as u16);
        let bits: DciBits = bits.as_str().unwrap().bytes().map(|digit| digit - b'0').collect();
        let candidates = self.controller.candidates().to_vec();
        let mut matching = candidates
            .iter()
            .filter(|it| (it.pdcch.level.into(), it.pdcch.cce.into(), it.size) == (level, cce, bits.len()));
        let detected = matching
            .find_map(|candidate| self.controller.read(candidate, rnti, &bits))
            .ok_or("no such candidate")?;
        self.controller
            .obey(&detected, &mut Trace::default())
            .map_err(|rejection| rejection.to_string())?;
        Ok(detected.dci.format.name())
    }

    fn receive_listed(&mut self, dci: &Value) -> Result<&'static str, String> {
        self.receive(
            number(&dci["rnti"]),
            (number(&dci["aggregation_level"]), number(&dci["cce"])),
            &dci["bits"],
        )
    }

    fn slot_of(&self, entry: &Value) -> Slot {
        Slot::of_frame(
            self.controller.numerology(),
            number(&entry["sfn"]),
            number(&entry["slot"]),
        )
    }

    /// Goes through the slots of a recording, and gives `check` each block with its PDSCH.
    fn follow(&mut self, truth: &Value, mut check: impl FnMut(&mut Self, &Value, &PdschOccasion)) {
        let dcis = truth["dci"].as_array().unwrap();
        let blocks = truth["transport_blocks"].as_array().unwrap();
        let mut blocks = blocks.iter().filter(|block| block["direction"] == "dl").peekable();
        for slot in (self.slot_of(&dcis[0]).0..=self.slot_of(dcis.last().unwrap()).0).map(Slot) {
            self.controller.begin_slot(slot);
            for dci in dcis.iter().filter(|dci| self.slot_of(dci) == slot).collect::<Vec<_>>() {
                assert_eq!(self.receive_listed(dci), Ok(dci["format"].as_str().unwrap()), "{dci}");
            }
            let receptions: Vec<_> = std::iter::from_fn(|| self.controller.next_pdsch(&mut Trace::default())).collect();
            let listed: Vec<_> = std::iter::from_fn(|| blocks.next_if(|block| self.slot_of(block) == slot)).collect();
            assert_eq!(receptions.len(), listed.len(), "{slot:?}");
            for block in listed {
                let reception = receptions
                    .iter()
                    .find(|reception| block["rnti"] == reception.pdsch.rnti.0)
                    .unwrap();
                let codeword = reception.pdsch.codewords[0];
                let ours: [u64; 3] = [codeword.tbs.into(), codeword.qm.into(), codeword.rv.into()];
                assert_eq!(
                    ours,
                    ["tbs_bits", "qm", "rv"].map(|name| number(&block[name])),
                    "{block}"
                );
                assert!(reception.harq.is_none_or(|harq| block["harq_id"] == harq), "{block}");
                check(self, block, reception);
            }
        }
        assert_eq!(blocks.count(), 0);
    }
}

/// The first and the number of the blocks, from point A, and the same of the symbols.
fn extent(reception: &PdschOccasion) -> [u64; 4] {
    let pdsch = &reception.pdsch;
    [
        (pdsch.origin.0 + pdsch.vrbs.first().unwrap()).into(),
        pdsch.vrbs.len() as u64,
        pdsch.symbols.start.into(),
        pdsch.symbols.length.into(),
    ]
}

#[needs(FERRUE_TESTDATA)]
fn every_dci_of_openairinterface_gives_its_pdsch() {
    for name in [
        "oai_sa_24prb",
        "oai_sa_51prb",
        "oai_phytest_106prb",
        "oai_phytest_51prb_2x2",
    ] {
        let truth = json(&format!("recordings/{name}/truth.json"));
        let messages = json(&format!("recordings/{name}/rrc.json"));
        let cell = &truth["cell"];
        let zero = &truth["mib"]["pdcch-ConfigSIB1"];
        let standalone = truth.get("sib1_hex").is_some();
        let k_ssb = if standalone { number(&cell["k_ssb"]) } else { 31 };
        let fields = [
            k_ssb,
            number(&zero["controlResourceSetZero"]),
            number(&zero["searchSpaceZero"]),
        ];
        let mut receiver = Receiver::new(number(&cell["pci"]), 30, fields).unwrap();
        let c_rnti = Some(Rnti(number(&truth["c_rnti"]) as u16));
        assert!(if standalone {
            receiver.apply("BCCH-DL-SCH-Message", &truth["sib1_hex"])
        } else {
            receiver.apply("RRCReconfiguration", &truth["reconfig_hex"])
        });
        let point_a = truth["center_frequency_hz"].as_f64().unwrap() - number(&cell["n_prb"]) as f64 * 180e3;
        assert_eq!(
            cell["ssb_frequency_hz"].as_f64().unwrap() + receiver.controller.point_a_hz(),
            point_a
        );
        receiver.controller.watch_any_ra(true);
        receiver.follow(&truth, |receiver, block, reception| {
            let pdsch = &reception.pdsch;
            let dmrs = &block["dmrs"];
            assert_eq!(
                extent(reception),
                ["prb_start", "n_prb", "symbol_start", "n_symbols"].map(|name| number(&block[name]))
            );
            assert_eq!(dmrs["symbols"], Value::from_iter(pdsch.dmrs.symbols.iter()));
            assert_eq!(dmrs["ports"], Value::from_iter(pdsch.dmrs.ports.iter().copied()));
            let ours: [u64; 3] = [
                pdsch.dmrs.groups_without_data.into(),
                pdsch.dmrs.scrambling_ids[0].into(),
                pdsch.dmrs_origin.0.into(),
            ];
            assert_eq!(
                ours,
                ["cdm_groups_without_data", "scrambling_id", "reference_prb"].map(|name| number(&dmrs[name]))
            );
            assert_eq!(block["scrambling_id"], pdsch.codewords[0].scrambling_id);
            match block["kind"].as_str().unwrap() {
                "RAR" => receiver.controller.watch(RntiKind::Tc, c_rnti),
                "Msg4" => {
                    receiver.controller.watch(RntiKind::C, c_rnti);
                    assert!(receiver.apply("DL-CCCH-Message", &messages["RRCSetup"]["uper_hex"]));
                }
                // The listed value is the gNB's own times eight.
                "data" => assert_eq!(block["tbs_lbrm_bits"], 8 * pdsch.codewords[0].tbs_lbrm.unwrap()),
                _ => {}
            }
        });
    }
}

#[needs(FERRUE_TESTDATA)]
fn every_dci_of_srsran_gives_its_pdsch() {
    for name in ["n3_10mhz", "n78_20mhz", "n78_40mhz_2x2", "n78_20mhz_4x4", "n78_100mhz"] {
        let truth = json(&format!("recordings/srsran_{name}/truth.json"));
        let sib1 = truth["dci"]
            .as_array()
            .unwrap()
            .iter()
            .find(|dci| dci["rnti"] == 65535)
            .unwrap();
        // The MIB is not listed, so any CORESET 0 will do with which the DCIs of SIB1's slot go together.
        let with_coreset0 = |index| {
            let mut receiver = Receiver::new(
                number(&truth["cell"]["pci"]),
                number(&truth["cell"]["scs_khz"]),
                [0, index, 0],
            )?;
            let fits = receiver.connect_to_srsran(&truth);
            receiver.controller.begin_slot(receiver.slot_of(sib1));
            let mut beside = truth["dci"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|dci| (&dci["sfn"], &dci["slot"]) == (&sib1["sfn"], &sib1["slot"]));
            (fits && beside.all(|dci| receiver.receive_listed(dci).is_ok())).then_some(index)
        };
        let fields = [0, (0..16).find_map(with_coreset0).unwrap(), 0];
        let mut receiver =
            Receiver::new(number(&truth["cell"]["pci"]), number(&truth["cell"]["scs_khz"]), fields).unwrap();
        assert!(receiver.connect_to_srsran(&truth));
        receiver.follow(&truth, |_, block, reception| {
            let mut ours = extent(reception);
            ours[0] -= u64::from(reception.pdsch.dmrs_origin.0);
            assert_eq!(
                ours,
                [
                    &block["prbs"][0],
                    &block["prbs"][1],
                    &block["symbols"][0],
                    &block["symbols"][1]
                ]
                .map(number),
                "{block}"
            );
        });
    }
}

#[needs(FERRUE_TESTDATA)]
fn the_snippets_give_their_pdschs_from_the_mib_on() {
    let n3 = json("snippets/srsran4g_n3_10mhz/expected.json");
    let n20 = json("snippets/srsran4g_n20_10mhz/expected.json");
    for (files, names) in [
        (&n3["files"], &["sib1.cf32", "rnti0x100.cf32", "rar.cf32"][..]),
        (&n20["files"], &["sib1.cf32"][..]),
    ] {
        let ssb = &files["sib1.cf32"]["ssb"];
        let mut receiver = Receiver::new(
            500,
            15,
            ["k_ssb", "coreset0", "search_space0"].map(|name| number(&ssb[name])),
        )
        .unwrap();
        receiver.controller.watch(RntiKind::C, Some(Rnti(0x100)));
        receiver.controller.watch(RntiKind::Ra, Some(Rnti(15)));
        for listed in names.iter().map(|name| &files[name]["pdsch"]) {
            receiver.controller.begin_slot(Slot::of_frame(
                Numerology::KHZ_15,
                number(&ssb["sfn"]),
                number(&listed["slot"]),
            ));
            let place = (number(&listed["al"]), number(&listed["cce"]));
            assert_eq!(
                receiver.receive(number(&listed["rnti"]), place, &listed["dci_bits"]),
                Ok("1_0")
            );
            let reception = receiver.controller.next_pdsch(&mut Trace::default()).unwrap();
            let mut ours = extent(&reception);
            ours[0] -= u64::from(reception.pdsch.origin.0);
            assert_eq!(
                ours,
                ["rb_start", "n_rb", "start_symbol", "n_symbols"].map(|name| number(&listed[name]))
            );
            assert_eq!(
                listed["dmrs_symbols"],
                Value::from_iter(reception.pdsch.dmrs.symbols.iter())
            );
            assert_eq!(listed["tbs_bits"], reception.pdsch.codewords[0].tbs);
            if reception.kind == RntiKind::Si && listed["tb_hex"].is_string() {
                assert!(receiver.apply("BCCH-DL-SCH-Message", &listed["tb_hex"]));
            }
        }
    }
}
