//! The time that the procedures take for one DCI of a full-buffer 100 MHz cell.

use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use ferrue_control::{Capabilities, Controller, Dci, Format, MonitoringOccasion, Trace};
use ferrue_nr::channel::DciBits;
use ferrue_nr::{RntiKind, Slot};

const CELL: &str = "
newUE-Identity = 0x4601
[spCellConfigCommon]
ssb-PeriodicityServingCell = 20
downlinkConfigCommon.initialDownlinkBWP.genericParameters.locationAndBandwidth = 1099
uplinkConfigCommon.initialUplinkBWP.genericParameters.locationAndBandwidth = 1099
[spCellConfigDedicated]
pdsch-ServingCellConfig.nrofHARQ-ProcessesForPDSCH = 16
[spCellConfigDedicated.initialDownlinkBWP]
pdsch-Config = { mcs-Table = 'qam256', dmrs-DownlinkForPDSCH-MappingTypeA.dmrs-AdditionalPosition = 'pos1' }
pdcch-Config.controlResourceSetToAddModList = [{ controlResourceSetId = 1 }]
[[spCellConfigDedicated.initialDownlinkBWP.pdcch-Config.searchSpacesToAddModList]]
searchSpaceId = 2
controlResourceSetId = 1
nrofCandidates = { aggregationLevel2 = 4, aggregationLevel4 = 2, aggregationLevel8 = 1 }
";

/// A UE that gets a DCI in every slot, and acknowledges it four slots later.
struct Stream {
    ue: Controller,
    slot: u64,
    dci: Dci,
    occasion: MonitoringOccasion,
    /// The payload for each HARQ process.
    payloads: [DciBits; 16],
}

impl Stream {
    fn new() -> Self {
        let ue = Controller::from_configuration(&toml::from_str(CELL).unwrap(), Capabilities::default()).unwrap();
        let mut dci = Dci::new(Format::F1_1);
        let occasion = MonitoringOccasion::new(2, 0, RntiKind::C);
        dci.fdra = 545;
        dci.mcs = 27;
        dci.k1 = 3;
        dci.antenna_ports = 7;
        let payloads = std::array::from_fn(|harq| {
            dci.harq = harq as u32;
            ue.bits(&ue.detect(&occasion, &dci).unwrap())
        });
        Self {
            ue,
            slot: 0,
            dci,
            occasion,
            payloads,
        }
    }

    fn next_slot(&mut self) {
        self.slot += 1;
        self.ue.begin_slot(Slot(self.slot));
    }

    fn obey_fields(&mut self) {
        self.next_slot();
        self.dci.harq = (self.slot % 16) as u32;
        let detected = self.ue.detect(&self.occasion, black_box(&self.dci)).unwrap();
        self.ue.obey(&detected, &mut Trace::default()).unwrap();
    }

    fn obey_bits(&mut self) {
        self.next_slot();
        let detected = self
            .ue
            .detect_bits(&self.occasion, black_box(&self.payloads[self.slot as usize % 16]))
            .unwrap();
        self.ue.obey(&detected, &mut Trace::default()).unwrap();
    }
}

fn resolve(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("resolve");
    let mut stream = Stream::new();
    group.bench_function("fields_to_allocation", |bencher| bencher.iter(|| stream.obey_fields()));
    group.bench_function("bits_to_allocation", |bencher| bencher.iter(|| stream.obey_bits()));
    group.bench_function("bits_to_pdsch", |bencher| {
        bencher.iter(|| {
            stream.obey_bits();
            stream.ue.next_pdsch(&mut Trace::default()).unwrap()
        })
    });
    group.bench_function("candidates_of_a_slot", |bencher| {
        bencher.iter(|| {
            stream.next_slot();
            stream.ue.candidates().len()
        })
    });
}

fn main() {
    let mut criterion = Criterion::default()
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    resolve(&mut criterion);
    criterion.final_summary();
}
