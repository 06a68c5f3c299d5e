//! Raw files and SigMF.

use std::path::Path;

use ferrue_radio::{Received, Sample, Spec};
use ferrue_testkit::{allocations_in, needs, testdata};
use proptest::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{assert_markers, marker, open, read_to_end, refusal};

fn put(folder: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> String {
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    format!("file:{}", path.display())
}

fn values(count: i64, channels: usize) -> impl Iterator<Item = f32> {
    (0..count)
        .flat_map(move |time| (0..channels).map(move |antenna| marker(time, antenna)))
        .flat_map(|s| [s.re, s.im])
}

fn ci16(count: i64, channels: usize) -> Vec<u8> {
    values(count, channels)
        .flat_map(|value| ((value * 32_768.0) as i16).to_le_bytes())
        .collect()
}

fn metadata(datatype: &str, channels: usize) -> Value {
    json!({
        "global": { "core:datatype": datatype, "core:sample_rate": 11.52e6, "core:num_channels": channels },
        "captures": [{ "core:sample_start": 0, "core:frequency": 1842.5e6 }],
    })
}

fn sigmf(folder: &TempDir, metadata: &Value, data: impl AsRef<[u8]>) -> String {
    put(folder, "a.sigmf-data", data);
    put(folder, "a.sigmf-meta", metadata.to_string())
}

#[test]
fn every_complex_datatype_reads_in_either_byte_order() {
    let half_and_minus_a_quarter: [(&str, Vec<u8>, Vec<u8>); 8] = [
        ("cf64", 0.5f64.to_le_bytes().into(), (-0.25f64).to_le_bytes().into()),
        ("cf32", 0.5f32.to_le_bytes().into(), (-0.25f32).to_le_bytes().into()),
        ("ci32", vec![0, 0, 0, 0x40], vec![0, 0, 0, 0xe0]),
        ("cu32", vec![0, 0, 0, 0xc0], vec![0, 0, 0, 0x60]),
        ("ci16", vec![0, 0x40], vec![0, 0xe0]),
        ("cu16", vec![0, 0xc0], vec![0, 0x60]),
        ("ci8", vec![0x40], vec![0xe0]),
        ("cu8", vec![0xc0], vec![0x60]),
    ];
    let folder = TempDir::new().unwrap();
    for (name, mut re, mut im) in half_and_minus_a_quarter {
        for order in ["_le", "_be"] {
            let spec = sigmf(
                &folder,
                &metadata(&format!("{name}{order}"), 1),
                [&re[..], &im].concat().repeat(9),
            );
            let stream = read_to_end(&mut open(&spec)).unwrap();
            assert_eq!(stream.len(), 9);
            assert!(
                (stream[8].1[0] - Sample::new(0.5, -0.25)).norm() < 0.006,
                "{name}{order}"
            );
            re.reverse();
            im.reverse();
        }
    }
}

#[test]
fn a_recording_opens_by_any_of_its_names_and_compressed() {
    let folder = TempDir::new().unwrap();
    put(&folder, "a.b.sigmf-meta", metadata("ci16_le", 3).to_string());
    put(
        &folder,
        "a.b.sigmf-data.zst",
        zstd::encode_all(&ci16(40_000, 3)[..], 1).unwrap(),
    );
    for name in ["a.b.sigmf-meta", "a.b.sigmf-data.zst", "a.b.sigmf-data", "a.b"] {
        let mut radio = Spec::file(folder.path().join(name)).open().unwrap();
        assert_eq!(
            (radio.description.rate_hz, radio.description.frequency_hz),
            (11.52e6, Some(1842.5e6))
        );
        let stream = read_to_end(&mut radio).unwrap();
        assert_eq!((stream.len(), stream[0].1.len()), (40_000, 3));
        assert_markers(&stream);
    }
}

#[test]
fn an_archive_opens_with_its_metadata_last() {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in [
        ("a/a.sigmf-data", ci16(999, 2)),
        ("a/a.sigmf-meta", metadata("ci16", 2).to_string().into()),
    ] {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    let folder = TempDir::new().unwrap();
    let archive = archive.into_inner().unwrap();
    for spec in [
        put(&folder, "a.sigmf", &archive),
        put(&folder, "a.sigmf.zst", zstd::encode_all(&*archive, 1).unwrap()),
    ] {
        let stream = read_to_end(&mut open(&spec)).unwrap();
        assert_eq!(stream.len(), 999);
        assert_markers(&stream);
    }
}

#[test]
fn a_raw_file_cut_in_mid_sample_gives_its_whole_samples() {
    let folder = TempDir::new().unwrap();
    let spec = put(&folder, "a.ci16", &ci16(100, 4)[..1595]);
    let stream = read_to_end(&mut open(&format!("{spec},rate=1e6,channels=4"))).unwrap();
    assert_eq!(stream.len(), 99);
    assert_markers(&stream);
}

#[test]
fn captures_bring_headers_and_gaps() {
    let mut metadata = metadata("ci16_le", 1);
    metadata["global"]["core:trailing_bytes"] = 8.into();
    metadata["captures"] = json!([
        { "core:sample_start": 0, "core:header_bytes": 5, "core:global_index": 1000 },
        { "core:sample_start": 10, "core:header_bytes": 3, "core:global_index": 1050 },
    ]);
    let folder = TempDir::new().unwrap();
    let samples = ci16(30, 1);
    let spec = sigmf(
        &folder,
        &metadata,
        [b"first", &samples[..40], b"2nd", &samples[40..], b"trailing"].concat(),
    );
    let stream = read_to_end(&mut open(&spec)).unwrap();
    assert!(stream.iter().map(|(time, _)| *time).eq((0..10).chain(50..70)));
    assert!(
        stream
            .iter()
            .map(|(_, samples)| samples[0])
            .eq((0..30).map(|time| marker(time, 0)))
    );
}

#[test]
fn metadata_may_have_a_byte_order_mark() {
    let folder = TempDir::new().unwrap();
    let text = format!("\u{feff}{:#}", metadata("ci16_le", 1)).replace('\n', "\r\n");
    let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    put(&folder, "a.sigmf-data", ci16(10, 1));
    for bytes in [
        text.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        assert_eq!(open(&put(&folder, "a.sigmf-meta", bytes)).description.rate_hz, 11.52e6);
    }
}

#[test]
fn floats_at_any_scale_come_out_at_a_usual_level_and_damage_is_counted() {
    let folder = TempDir::new().unwrap();
    for scale in [1e-25, 1.0, 32_768.0, 1e25] {
        let mut floats: Vec<_> = values(5000, 1).map(|value| value * scale).collect();
        floats[7] = f32::NAN;
        floats[4000] = f32::INFINITY;
        let spec = put(
            &folder,
            "a.cf32",
            floats.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>(),
        );
        let mut radio = open(&format!("{spec},rate=1e6"));
        let stream = read_to_end(&mut radio).unwrap();
        assert!(
            (0.05..0.5).contains(&stream[4999].1[0].re),
            "{scale}: {}",
            stream[4999].1[0]
        );
        assert_eq!((stream[3].1[0], radio.receiver.faults().not_finite), (Sample::ZERO, 2));
    }
}

#[test]
fn bad_input_is_named() {
    let folder = TempDir::new().unwrap();
    let raw = |name, bytes: &[u8]| format!("{},rate=1e6", put(&folder, name, bytes));
    let meta = |name: &str, text: String| {
        put(&folder, &format!("{name}.sigmf-data"), ci16(20, 1));
        put(&folder, &format!("{name}.sigmf-meta"), text)
    };
    let mut zst = zstd::encode_all(&ci16(200_000, 1)[..], 1).unwrap();
    let cut = raw("cut.ci16.zst", &zst[..zst.len() - 9]);
    zst[6..40].fill(0xff);
    let signed: Vec<u8> = (0..999i16).flat_map(|n| (n % 41 * 7 - 140).to_le_bytes()).collect();
    let mut retuned = metadata("ci16", 1);
    retuned["captures"] = json!([{ "core:frequency": 1e9 }, { "core:sample_start": 5, "core:frequency": 2e9 }]);
    let cases = [
        (raw("notes", "Grüße, 1.0, 2.0\n".as_bytes()), "this is text, not IQ"),
        (raw("picture", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "a PNG image, not IQ"),
        (raw("bundle", b"PK\x03\x04\0\0\0\0\0\0\0\0"), "a zip archive"),
        (raw("nothing", b""), "an empty file"),
        (raw("stub", &[0, 1, 2]), "not even one"),
        (raw("integers", &signed), "--format ci16"),
        (cut, "truncated"),
        (raw("corrupt.ci16.zst", &zst), "corrupt"),
        (raw("plain.zst", &ci16(9, 1)), "named .zst"),
        (put(&folder, "bare.ci16", ci16(9, 1)), "give it with --rate"),
        (put(&folder, "bare.ci16", ci16(9, 1)) + ",rate=23.04", "like 23.04e6"),
        (put(&folder, "lone.sigmf-data", [0; 64]), "lone.sigmf-meta is missing"),
        (
            put(&folder, "solo.sigmf-meta", metadata("ci16", 1).to_string()),
            "solo.sigmf-data or .zst, are missing",
        ),
        (meta("half", "{\"global\": {".into()), "not valid JSON"),
        (meta("list", "[1]".into()), "not SigMF"),
        (meta("real", metadata("rf32_le", 1).to_string()), "are real"),
        (meta("wide", metadata("ci16", 5).to_string()), "5 channels"),
        (
            meta("slow", json!({ "global": { "core:datatype": "ci16" } }).to_string()),
            "no core:sample_rate",
        ),
        (meta("hop", retuned.to_string()), "retunes to 2000000000 Hz at sample 5"),
        (format!("file:{}", folder.path().display()), "a folder"),
        (format!("file:{}/absent", folder.path().display()), "No such file"),
    ];
    for (spec, expected) in cases {
        let message = refusal(&spec);
        assert!(message.contains(expected), "{spec}: {message}");
    }
}

fn count_samples(path: &Path) -> (usize, u64) {
    let mut radio = Spec::file(path).open().unwrap();
    let mut first = vec![Sample::ZERO; 4096];
    let mut second = vec![Sample::ZERO; 4096];
    let mut total = 0;
    let allocations = allocations_in(|| {
        while let Received::Samples { count, .. } = radio.receiver.read(&mut [&mut first, &mut second]).unwrap() {
            total += count;
        }
    });
    (total, allocations)
}

#[test]
fn reading_allocates_nothing() {
    let folder = TempDir::new().unwrap();
    sigmf(
        &folder,
        &metadata("ci16_le", 2),
        zstd::encode_all(&ci16(200_000, 2)[..], 1).unwrap(),
    );
    assert_eq!(count_samples(&folder.path().join("a")), (200_000, 0));
}

#[needs(FERRUE_TESTDATA)]
fn a_recording_of_a_real_gnb_has_its_stated_length() {
    let (samples, _) = count_samples(&testdata("recordings/srsran_n78_40mhz_2x2/dl.sigmf-meta"));
    assert_eq!(samples, 24 * 46_080);
}

proptest! {
    #![proptest_config(ferrue_testkit::seeded(256))]

    #[test]
    fn no_metadata_makes_time_run_backwards(
        numbers in prop::array::uniform9(prop_oneof![4 => 0..40u64, 1 => 0..1u64 << 53, 1 => any::<u64>()]),
        channels in 0..6usize,
        data in prop::collection::vec(any::<u8>(), 0..400),
    ) {
        let mut metadata = metadata("ci8", channels);
        metadata["global"]["core:offset"] = numbers[0].into();
        metadata["global"]["core:trailing_bytes"] = (numbers[1] / 8).into();
        let capture = |n: &[u64]| json!({ "core:sample_start": n[0], "core:global_index": n[1], "core:header_bytes": n[2] });
        metadata["captures"] = numbers[3..].chunks(3).map(capture).collect();
        let folder = TempDir::new().unwrap();
        let spec: Spec = sigmf(&folder, &metadata, &data).parse().unwrap();
        if let Ok(stream) = spec.open().and_then(|mut radio| read_to_end(&mut radio)) {
            prop_assert!(stream.len() * channels * 2 <= data.len());
            prop_assert!(stream.windows(2).all(|pair| pair[0].0 < pair[1].0));
        }
    }
}
