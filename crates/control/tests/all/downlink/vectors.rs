use ferrue_control::{McsTable, transport_block_size};
use ferrue_testkit::{csv_rows, needs};

#[needs(FERRUE_TESTDATA)]
fn block_sizes_are_those_of_the_vectors() {
    let rows = csv_rows("vectors/tbs.csv");
    assert_eq!(rows.len(), 257);
    for row in &rows[1..] {
        let numbers: Vec<f64> = row.iter().map(|cell| cell.parse().unwrap()).collect();
        let [symbols, dmrs, overhead, qm, rate, layers, scaling, prbs, tbs] = numbers[..] else {
            panic!("{row:?}")
        };
        let elements = (12.0 * symbols - dmrs - overhead).min(156.0) * prbs;
        // The vectors' rates of 0.1 and 0.9 are in no table: the rest of their fraction goes into the elements.
        let whole = (2.0 * rate).round();
        let sizes = [f64::floor, f64::ceil].map(|round| {
            transport_block_size(
                round(elements * 2.0 * rate / whole) as u32,
                (qm * layers) as u8,
                whole as u16,
                scaling as u8,
            )
        });
        assert!(sizes.contains(&(tbs as u32)), "{row:?} gives {sizes:?}");
    }
}

#[needs(FERRUE_TESTDATA)]
fn the_mcs_tables_are_the_listed_ones() {
    let rows = csv_rows("tables/mcs.csv");
    assert!(rows.len() > 140);
    for row in &rows[1..] {
        let table = match row[0].as_str() {
            "5.1.3.1-1" => McsTable::Qam64,
            "5.1.3.1-2" => McsTable::Qam256,
            "5.1.3.1-3" => McsTable::Qam64LowSe,
            "6.1.4.1-1" => McsTable::Precoded { half_pi_bpsk: true },
            _ => McsTable::PrecodedLowSe { half_pi_bpsk: true },
        };
        let mcs = table.row(row[1].parse().unwrap());
        assert_eq!(
            (mcs.qm, mcs.rate_x2048),
            (
                row[2].parse().unwrap(),
                Some((2.0 * row[3].parse::<f64>().unwrap()) as u16)
            )
        );
    }
}
