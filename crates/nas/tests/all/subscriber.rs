//! The checks of a subscriber, and the secrecy of its keys.

use ferrue_nas::internal::Nas;
use ferrue_nas::{Error, Plmn, SessionRequest, Snssai, Subscriber, SuciScheme};

use crate::bench::*;

#[test]
fn what_cannot_be_sent_is_an_error() {
    #[track_caller]
    fn assert_fails(error: Error, change: impl FnOnce(&mut Subscriber)) {
        assert_eq!(Nas::new(subscriber_with(change)).err(), Some(error));
    }
    for imsi in ["", "001010", "0010100000000011", "00101000000000a", "٠٠١٠١٠٠"] {
        assert_fails(Error::Imsi, |it| it.imsi = imsi.into());
    }
    let long = ["a".repeat(64), "abcdefghi.".repeat(10) + "j"];
    for dnn in ["", "a..b", "a b", "a\n", "é", &long[0], &long[1]] {
        assert_fails(Error::Dnn, |it| it.sessions[0].dnn = Some(dnn.into()));
    }
    for public_key in [vec![], vec![0; 32], vec![5; 33]] {
        let a = SuciScheme::ProfileA {
            key_id: 1,
            public_key: public_key.clone(),
        };
        assert_fails(Error::HomePublicKey, |it| it.suci = a);
        assert_fails(Error::HomePublicKey, |it| {
            it.suci = SuciScheme::ProfileB { key_id: 1, public_key }
        });
    }
    assert_fails(Error::MncDigits, |it| it.mnc_digits = Some(4));
    assert_fails(Error::RoutingIndicator, |it| {
        it.routing_indicator = Some("12345".into())
    });
    assert_fails(Error::Imeisv, |it| it.imeisv = Some("356938035643803".into()));
    assert_fails(Error::NoAlgorithm, |it| it.integrity.clear());
    assert_fails(Error::NoAlgorithm, |it| it.ciphering.clear());
    assert_fails(Error::TooManySessions, |it| {
        it.sessions = vec![SessionRequest::default(); 16]
    });
    assert_fails(Error::TooManySlices, |it| {
        it.slices = (0..9).map(|sst| Snssai { sst, sd: None }).collect()
    });
    assert_fails(Error::SliceDifferentiator, |it| {
        it.slices = vec![Snssai {
            sst: 1,
            sd: Some(1 << 24),
        }]
    });
}

#[test]
fn a_plmn_has_three_digits_and_then_two_or_three() {
    assert_eq!(plmn("001/01").to_string(), "001/01");
    assert_ne!(plmn("001/01"), plmn("001/001"));
    assert_eq!(Plmn::new(&[0, 0], &[0, 1]), None);
    assert_eq!(Plmn::new(&[0, 0, 1], &[1]), None);
    assert_eq!(Plmn::new(&[0, 0, 1], &[0, 1, 15]), None);
}

#[test]
fn debug_shows_no_key() {
    let bench = Bench::with_session();
    let shown = format!("{:?} {:x?}", bench.nas, bench.nas);
    for key in [&bytes(K)[..], &bytes(OPC), bench.security.k_amf.expose()] {
        let start = &key[..4];
        for form in [hex::encode(start), format!("{start:?}"), format!("{start:x?}")] {
            assert!(!shown.contains(form.trim_matches(['[', ']'])));
        }
    }
}
