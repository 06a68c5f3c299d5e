//! The 64 preambles of an occasion as roots and cyclic shifts (TS 38.211 6.3.3.1).

use ferrue_nr::channel::{Prach, PrachFormat, RestrictedSet};

use super::roots::root;
use crate::uplink::Error;

/// N_CS of tables 6.3.3.1-5 to 6.3.3.1-7.
pub(super) fn zone(prach: &Prach) -> Result<usize, Error> {
    use PrachFormat::{Long0, Long1, Long2, Long3};
    use RestrictedSet::{TypeA, TypeB, Unrestricted};
    let zones: &[u16] = match (prach.format, prach.restricted_set) {
        (Long0 | Long1 | Long2, Unrestricted) => &[0, 13, 15, 18, 22, 26, 32, 38, 46, 59, 76, 93, 119, 167, 279, 419],
        (Long0 | Long1 | Long2, TypeA) => &[15, 18, 22, 26, 32, 38, 46, 55, 68, 82, 100, 128, 158, 202, 237],
        (Long0 | Long1 | Long2, TypeB) => &[15, 18, 22, 26, 32, 38, 46, 55, 68, 82, 100, 118, 137],
        (Long3, Unrestricted) => &[0, 13, 26, 33, 38, 41, 49, 55, 64, 76, 93, 119, 139, 209, 279, 419],
        (Long3, TypeA) => &[36, 57, 72, 81, 89, 94, 103, 112, 121, 132, 137, 152, 173, 195, 216, 237],
        (Long3, TypeB) => &[36, 57, 60, 63, 65, 68, 71, 77, 81, 85, 97, 109, 122, 137],
        (_, Unrestricted) => &[0, 2, 4, 6, 8, 10, 12, 13, 15, 17, 19, 23, 27, 34, 46, 69],
        _ => &[],
    };
    let zone = zones
        .get(usize::from(prach.zero_correlation_zone))
        .map(|&zone| zone.into());
    zone.ok_or(Error::Invalid(
        "the PRACH format has no such zero correlation zone and restricted set",
    ))
}

/// u and C_v of each preamble in order. A restricted set may have fewer than 64.
pub(super) fn preambles(prach: &Prach, length: usize) -> Result<impl Iterator<Item = (usize, usize)> + use<>, Error> {
    let zone = zone(prach)?;
    let set = prach.restricted_set;
    let first = usize::from(prach.root_index);
    let roots = (first..first + length - 1).map(move |logical| root(length, logical));
    Ok(roots
        .flat_map(move |u| Shifts::new(set, length, zone, u).iter().map(move |shift| (u, shift)))
        .take(64))
}

/// The cyclic shifts of one root: `groups` runs of `per_group`, `stride` apart, a shorter run, and two stray runs.
#[derive(Clone, Copy, Default)]
struct Shifts {
    zone: i32,
    per_group: i32,
    stride: i32,
    groups: i32,
    last_group: i32,
    /// Where each stray run starts, and how many it has.
    strays: [(i32, i32); 2],
}

impl Shifts {
    fn new(set: RestrictedSet, length: usize, zone: usize, u: usize) -> Self {
        let l = length as i32;
        let z = zone as i32;
        match set {
            RestrictedSet::Unrestricted => Self {
                zone: z,
                per_group: l.checked_div(z).unwrap_or(1),
                groups: 1,
                ..Self::default()
            },
            RestrictedSet::TypeA => Self::type_a(l, z, doppler_shift(length, u)),
            RestrictedSet::TypeB => Self::type_b(l, z, doppler_shift(length, u)),
        }
    }

    /// Runs that fill `room`, each followed by `gap`, as often as fits in `span`. The last ends by `limit`.
    fn runs(zone: i32, [room, gap, span, limit]: [i32; 4]) -> Self {
        let per_group = room / zone;
        let stride = gap + per_group * zone;
        let groups = span / stride;
        let last_group = ((limit - groups * stride) / zone).clamp(0, per_group);
        Self {
            zone,
            per_group,
            stride,
            groups,
            last_group,
            strays: [(0, 0); 2],
        }
    }

    fn type_a(l: i32, z: i32, d: i32) -> Self {
        match () {
            () if z <= d && 3 * d < l => Self::runs(z, [d, 2 * d, l, l - 2 * d]),
            () if l <= 3 * d && 2 * d <= l - z => Self::runs(z, [l - 2 * d, l - 2 * d, d, d]),
            () => Self::default(),
        }
    }

    fn type_b(l: i32, z: i32, d: i32) -> Self {
        match () {
            () if z <= d && 5 * d < l => Self::runs(z, [d, 4 * d, l, l - 4 * d]),
            () if l <= 5 * d && 4 * d <= l - z => Self::runs(z, [l - 4 * d, l - 4 * d, d, d]),
            () if l + z <= 4 * d && 7 * d < 2 * l => {
                let runs = Self::runs(z, [4 * d - l, 4 * d - l, d, l - 3 * d]);
                let used = runs.groups * runs.stride;
                let last = runs.last_group * z;
                let first = (d - used).min(4 * d - l - last) / z;
                let second = if last == 0 { d - used } else { 4 * d - l - last } / z - first;
                Self {
                    strays: [(l - 3 * d + used + last, first), (l - 2 * d + used + first * z, second)],
                    ..runs
                }
            }
            () if 2 * l <= 7 * d && 3 * d <= l - z => {
                let runs = Self::runs(z, [l - 3 * d, l - 3 * d, d, 4 * d - l]);
                let used = runs.groups * runs.stride;
                let last = runs.last_group * z;
                Self {
                    strays: [(d + used + last, (d - used).min(l - 3 * d - last) / z), (0, 0)],
                    ..runs
                }
            }
            () if l + z <= 3 * d && 5 * d < 2 * l => Self::runs(z, [3 * d - l, 3 * d - l, d, l - 2 * d]),
            () if 2 * l <= 5 * d && 2 * d <= l - z => Self::runs(z, [l - 2 * d, 2 * (l - 2 * d), l - d, 3 * d - l]),
            () => Self::default(),
        }
    }

    fn iter(self) -> impl Iterator<Item = usize> {
        let regular = (0..self.per_group * self.groups + self.last_group)
            .map(move |v| self.stride * (v / self.per_group) + v % self.per_group * self.zone);
        let strays = self
            .strays
            .into_iter()
            .flat_map(move |(start, count)| (0..count).map(move |v| start + v * self.zone));
        regular.chain(strays).map(|shift| shift as usize)
    }
}

/// d_u: the cyclic shift that a Doppler shift of one subcarrier looks like.
fn doppler_shift(length: usize, u: usize) -> i32 {
    let q = (1..length).find(|q| q * u % length == 1).unwrap_or(0);
    q.min(length - q) as i32
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This is what the restricted sets are for, so it checks their formulas without repeating them.
    #[test]
    fn zones_of_a_restricted_set_stay_apart_under_doppler_and_leave_no_room() {
        for (set, reach) in [(RestrictedSet::TypeA, 1), (RestrictedSet::TypeB, 2)] {
            for (zone, u) in [15, 38, 137]
                .into_iter()
                .flat_map(|zone| (1..420).map(move |u| (zone, u)))
            {
                let d = doppler_shift(839, u);
                let cells = |shift: i32| {
                    (-reach..=reach)
                        .flat_map(move |k| (0..zone).map(move |n| (shift + n + k * d).rem_euclid(839) as usize))
                };
                let mut taken = [false; 839];
                let mut take = |shift| cells(shift).all(|cell| !std::mem::replace(&mut taken[cell], true));
                let shifts: Vec<_> = Shifts::new(set, 839, zone as usize, u).iter().collect();
                assert!(
                    shifts.iter().all(|&shift| take(shift as i32)),
                    "{set:?}, N_CS {zone}, d_u {d}"
                );
                assert!(
                    !shifts.is_empty() || !take(0),
                    "{set:?}, N_CS {zone}, d_u {d} has room for a shift"
                );
            }
        }
    }
}
