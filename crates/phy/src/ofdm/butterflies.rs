//! Short forward transforms, of sixteen independent signals at a time.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::floats::{Complexes, Floats};

const SIN_60_DEGREES: f32 = 0.866_025_4;

/// The transform of `R` points, which are 2, 3, 4 or 8.
#[inline(always)]
pub(super) fn transform<V: Floats, const R: usize>(x: &mut [Complexes<V>; R]) {
    match &mut x[..] {
        [a, b] => [*a, *b] = two([*a, *b]),
        [a, b, c] => [*a, *b, *c] = three([*a, *b, *c]),
        [a, b, c, d] => [*a, *b, *c, *d] = four([*a, *b, *c, *d]),
        x => eight(x),
    }
}

/// `a` - j `b` and `a` + j `b`.
#[inline(always)]
fn crosswise<V: Floats>(a: Complexes<V>, b: Complexes<V>) -> (Complexes<V>, Complexes<V>) {
    (
        Complexes {
            re: a.re + b.im,
            im: a.im - b.re,
        },
        Complexes {
            re: a.re - b.im,
            im: a.im + b.re,
        },
    )
}

/// `a` times exp(-jπ/4).
#[inline(always)]
fn eighth<V: Floats>(a: Complexes<V>) -> Complexes<V> {
    crosswise(a, a).0.scale(V::splat(FRAC_1_SQRT_2))
}

#[inline(always)]
fn two<V: Floats>([a, b]: [Complexes<V>; 2]) -> [Complexes<V>; 2] {
    [a + b, a - b]
}

#[inline(always)]
fn three<V: Floats>([a, b, c]: [Complexes<V>; 3]) -> [Complexes<V>; 3] {
    let (first, second) = crosswise(
        a - (b + c).scale(V::splat(0.5)),
        (b - c).scale(V::splat(SIN_60_DEGREES)),
    );
    [a + (b + c), first, second]
}

#[inline(always)]
fn four<V: Floats>([a, b, c, d]: [Complexes<V>; 4]) -> [Complexes<V>; 4] {
    join([a + c, a - c], [b + d, b - d])
}

/// Four points from the transforms of the even and of the odd two.
#[inline(always)]
fn join<V: Floats>(even: [Complexes<V>; 2], odd: [Complexes<V>; 2]) -> [Complexes<V>; 4] {
    let (first, third) = crosswise(even[1], odd[1]);
    [even[0] + odd[0], first, even[0] - odd[0], third]
}

#[inline(always)]
fn eight<V: Floats>(x: &mut [Complexes<V>]) {
    let even = four([x[0], x[2], x[4], x[6]]);
    let odd = four([x[1], x[3], x[5], x[7]]);
    [x[0], x[2], x[4], x[6]] = join([even[0], even[2]], [odd[0], odd[2]]);
    [x[1], x[3], x[5], x[7]] = join([even[1], even[3]], [eighth(odd[1]), eighth(odd[3])]);
}
