//! The 64 preambles of an occasion as roots and cyclic shifts (TS 38.211 6.3.3.1).

use ferrue_nr::channel::{Prach, PrachFormat, RestrictedSet};

use super::roots::root;
use crate::uplink::Error;

/// The preambles of an occasion.
const PREAMBLES: usize = 64;

/// One preamble: its root sequence u, and its cyclic shift C_v.
#[derive(Clone, Copy)]
pub(super) struct Preamble {
    pub(super) u: usize,
    pub(super) shift: usize,
}

/// N_CS of tables 6.3.3.1-5 to 6.3.3.1-7: the zero correlation zone, which is the step between cyclic shifts.
pub(super) fn n_cs(prach: &Prach) -> Result<usize, Error> {
    use PrachFormat::{Long0, Long1, Long2, Long3};
    use RestrictedSet::{TypeA, TypeB, Unrestricted};
    let table: &[u16] = match (prach.format, prach.restricted_set) {
        (Long0 | Long1 | Long2, Unrestricted) => &[0, 13, 15, 18, 22, 26, 32, 38, 46, 59, 76, 93, 119, 167, 279, 419],
        (Long0 | Long1 | Long2, TypeA) => &[15, 18, 22, 26, 32, 38, 46, 55, 68, 82, 100, 128, 158, 202, 237],
        (Long0 | Long1 | Long2, TypeB) => &[15, 18, 22, 26, 32, 38, 46, 55, 68, 82, 100, 118, 137],
        (Long3, Unrestricted) => &[0, 13, 26, 33, 38, 41, 49, 55, 64, 76, 93, 119, 139, 209, 279, 419],
        (Long3, TypeA) => &[36, 57, 72, 81, 89, 94, 103, 112, 121, 132, 137, 152, 173, 195, 216, 237],
        (Long3, TypeB) => &[36, 57, 60, 63, 65, 68, 71, 77, 81, 85, 97, 109, 122, 137],
        (_, Unrestricted) => &[0, 2, 4, 6, 8, 10, 12, 13, 15, 17, 19, 23, 27, 34, 46, 69],
        _ => &[],
    };
    let n_cs = table
        .get(usize::from(prach.zero_correlation_zone))
        .map(|&n_cs| n_cs.into());
    n_cs.ok_or(Error::Invalid(
        "the PRACH format has no such zero correlation zone and restricted set",
    ))
}

/// The preambles in the order of their indices: all the shifts of one root, and then those of the next logical root. A
/// restricted set may have fewer than 64.
pub(super) fn preambles(prach: &Prach, length: usize) -> Result<impl Iterator<Item = Preamble> + use<>, Error> {
    let n_cs = n_cs(prach)?;
    let set = prach.restricted_set;
    let first = usize::from(prach.root_index);
    let roots = (first..first + length - 1).map(move |logical| root(length, logical));
    Ok(roots
        .flat_map(move |u| {
            Shifts::new(set, length, n_cs, u)
                .iter()
                .map(move |shift| Preamble { u, shift })
        })
        .take(PREAMBLES))
}

/// The cyclic shifts of one root, as runs of shifts that are N_CS apart.
///
/// An unrestricted set is a single run. A restricted set leaves room between its runs for the images that a Doppler
/// shift makes of them.
#[derive(Clone, Copy, Default)]
struct Shifts {
    n_cs: i32,
    /// n_shift: the shifts in each whole run.
    per_group: i32,
    /// d_start: from the start of one run to that of the next.
    stride: i32,
    /// n_group: the whole runs.
    groups: i32,
    /// The shifts in one shorter run after those.
    last_group: i32,
    /// Up to two more runs, which only type B has.
    extra: [Run; 2],
}

#[derive(Clone, Copy, Default)]
struct Run {
    start: i32,
    count: i32,
}

/// The lengths in which the cases of a restricted set differ.
struct Case {
    /// What the shifts of one run must fit into.
    room: i32,
    /// What is left free after each run.
    gap: i32,
    /// What the whole runs must fit into, with their gaps.
    span: i32,
    /// Where the shorter run must end.
    limit: i32,
}

impl Shifts {
    fn new(set: RestrictedSet, length: usize, n_cs: usize, u: usize) -> Self {
        let l_ra = length as i32;
        let n_cs = n_cs as i32;
        match set {
            // With N_CS = 0 a root has only the shift 0.
            RestrictedSet::Unrestricted => Self {
                n_cs,
                per_group: l_ra.checked_div(n_cs).unwrap_or(1),
                groups: 1,
                ..Self::default()
            },
            RestrictedSet::TypeA => Self::type_a(l_ra, n_cs, doppler_shift(length, u)),
            RestrictedSet::TypeB => Self::type_b(l_ra, n_cs, doppler_shift(length, u)),
        }
    }

    /// The whole runs and the shorter run of a case.
    fn runs(n_cs: i32, Case { room, gap, span, limit }: Case) -> Self {
        let per_group = room / n_cs;
        let stride = gap + per_group * n_cs;
        let groups = span / stride;
        let last_group = ((limit - groups * stride) / n_cs).clamp(0, per_group);
        Self {
            n_cs,
            per_group,
            stride,
            groups,
            last_group,
            extra: Default::default(),
        }
    }

    /// The cases of restricted set type A, by the range in which d_u lies. A root that is in none of them has no
    /// shifts.
    fn type_a(l_ra: i32, n_cs: i32, d_u: i32) -> Self {
        match () {
            () if n_cs <= d_u && 3 * d_u < l_ra => Self::runs(
                n_cs,
                Case {
                    room: d_u,
                    gap: 2 * d_u,
                    span: l_ra,
                    limit: l_ra - 2 * d_u,
                },
            ),
            () if l_ra <= 3 * d_u && 2 * d_u <= l_ra - n_cs => Self::runs(
                n_cs,
                Case {
                    room: l_ra - 2 * d_u,
                    gap: l_ra - 2 * d_u,
                    span: d_u,
                    limit: d_u,
                },
            ),
            () => Self::default(),
        }
    }

    /// The same for type B.
    fn type_b(l_ra: i32, n_cs: i32, d_u: i32) -> Self {
        match () {
            () if n_cs <= d_u && 5 * d_u < l_ra => Self::runs(
                n_cs,
                Case {
                    room: d_u,
                    gap: 4 * d_u,
                    span: l_ra,
                    limit: l_ra - 4 * d_u,
                },
            ),
            () if l_ra <= 5 * d_u && 4 * d_u <= l_ra - n_cs => Self::runs(
                n_cs,
                Case {
                    room: l_ra - 4 * d_u,
                    gap: l_ra - 4 * d_u,
                    span: d_u,
                    limit: d_u,
                },
            ),
            () if l_ra + n_cs <= 4 * d_u && 7 * d_u < 2 * l_ra => {
                let runs = Self::runs(
                    n_cs,
                    Case {
                        room: 4 * d_u - l_ra,
                        gap: 4 * d_u - l_ra,
                        span: d_u,
                        limit: l_ra - 3 * d_u,
                    },
                );
                let used = runs.groups * runs.stride;
                let last = runs.last_group * n_cs;
                let first = (d_u - used).min(4 * d_u - l_ra - last) / n_cs;
                let second = if last == 0 { d_u - used } else { 4 * d_u - l_ra - last } / n_cs - first;
                Self {
                    extra: [
                        Run {
                            start: l_ra - 3 * d_u + used + last,
                            count: first,
                        },
                        Run {
                            start: l_ra - 2 * d_u + used + first * n_cs,
                            count: second,
                        },
                    ],
                    ..runs
                }
            }
            () if 2 * l_ra <= 7 * d_u && 3 * d_u <= l_ra - n_cs => {
                let runs = Self::runs(
                    n_cs,
                    Case {
                        room: l_ra - 3 * d_u,
                        gap: l_ra - 3 * d_u,
                        span: d_u,
                        limit: 4 * d_u - l_ra,
                    },
                );
                let used = runs.groups * runs.stride;
                let last = runs.last_group * n_cs;
                Self {
                    extra: [
                        Run {
                            start: d_u + used + last,
                            count: (d_u - used).min(l_ra - 3 * d_u - last) / n_cs,
                        },
                        Run::default(),
                    ],
                    ..runs
                }
            }
            () if l_ra + n_cs <= 3 * d_u && 5 * d_u < 2 * l_ra => Self::runs(
                n_cs,
                Case {
                    room: 3 * d_u - l_ra,
                    gap: 3 * d_u - l_ra,
                    span: d_u,
                    limit: l_ra - 2 * d_u,
                },
            ),
            () if 2 * l_ra <= 5 * d_u && 2 * d_u <= l_ra - n_cs => Self::runs(
                n_cs,
                Case {
                    room: l_ra - 2 * d_u,
                    gap: 2 * (l_ra - 2 * d_u),
                    span: l_ra - d_u,
                    limit: 3 * d_u - l_ra,
                },
            ),
            () => Self::default(),
        }
    }

    fn iter(self) -> impl Iterator<Item = usize> {
        let regular = (0..self.per_group * self.groups + self.last_group)
            .map(move |v| self.stride * (v / self.per_group) + v % self.per_group * self.n_cs);
        let extra = self
            .extra
            .into_iter()
            .flat_map(move |Run { start, count }| (0..count).map(move |v| start + v * self.n_cs));
        regular.chain(extra).map(|shift| shift as usize)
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
            for (n_cs, u) in [15, 38, 137]
                .into_iter()
                .flat_map(|n_cs| (1..420).map(move |u| (n_cs, u)))
            {
                let d_u = doppler_shift(839, u);
                let cells = |shift: i32| {
                    (-reach..=reach)
                        .flat_map(move |k| (0..n_cs).map(move |n| (shift + n + k * d_u).rem_euclid(839) as usize))
                };
                let mut taken = [false; 839];
                let mut take = |shift| cells(shift).all(|cell| !std::mem::replace(&mut taken[cell], true));
                let shifts: Vec<_> = Shifts::new(set, 839, n_cs as usize, u).iter().collect();
                assert!(
                    shifts.iter().all(|&shift| take(shift as i32)),
                    "{set:?}, N_CS {n_cs}, d_u {d_u}"
                );
                assert!(
                    !shifts.is_empty() || !take(0),
                    "{set:?}, N_CS {n_cs}, d_u {d_u} has room for a shift"
                );
            }
        }
    }
}
