//! The state of the layered min-sum decoder, and its update by one row of the base graph.
//!
//! A column stays in the rotation of the row that wrote it last. A row therefore reads at an offset but writes whole
//! aligned vectors, into the other of the column's two places. The head of a column is repeated after its end, so
//! that a vector which wraps around is one load.

use super::lanes::Lanes;
use super::{Edge, MAX_CORE_COLUMNS, MAX_LANES, MAX_LIFTING, Matrix};

/// Bytes from one place of a column to the next.
const PLACE: usize = MAX_LIFTING + MAX_LANES;
const MAX_DEGREE: usize = 19;
/// The largest message of a check. Well below the largest belief, so that a saturated belief outlasts its removal.
const MAX_MESSAGE: u8 = 40;

/// Zeroed bytes that start on a cache line.
#[derive(Debug)]
struct Aligned {
    bytes: Vec<i8>,
    start: usize,
}

impl Aligned {
    fn new(length: usize) -> Self {
        let bytes = vec![0; length + MAX_LANES];
        Self { start: bytes.as_ptr().addr().wrapping_neg() % MAX_LANES, bytes }
    }

    fn get(&mut self) -> &mut [i8] {
        &mut self.bytes[self.start..]
    }
}

/// Where a column is: its byte `i` holds bit `(i + rotation) % Z`.
#[derive(Clone, Copy, Debug, Default)]
struct Column {
    place: usize,
    rotation: usize,
}

/// One row in one iteration.
pub(super) struct Layer<'a> {
    pub edges: &'a [Edge],
    /// The place of its first edge among all.
    pub first_edge: usize,
    /// The soft bits of the column that only this row checks. They are padded to whole vectors.
    pub parity: Option<&'a [i8]>,
    /// Whether the row has yet to send its first messages.
    pub fresh: bool,
}

/// What is believed about each bit of the core columns, and what each check last said about it.
#[derive(Debug)]
pub(super) struct Beliefs {
    z: usize,
    columns: [Column; MAX_CORE_COLUMNS],
    places: Aligned,
    messages: Aligned,
    silence: Aligned,
}

impl Beliefs {
    pub fn new() -> Self {
        Self {
            z: 0,
            columns: [Column::default(); _],
            places: Aligned::new(2 * MAX_CORE_COLUMNS * PLACE),
            messages: Aligned::new(Matrix::MAX_EDGES * MAX_LIFTING),
            silence: Aligned::new(MAX_DEGREE * MAX_LANES),
        }
    }

    /// Starts from `soft`, which holds `columns` columns of `z` soft bits and a vector more.
    #[inline(always)]
    pub fn load<V: Lanes>(&mut self, soft: &[i8], columns: usize, z: usize) {
        assert!(z <= MAX_LIFTING);
        self.z = z;
        self.columns = std::array::from_fn(|column| Column { place: 2 * column, rotation: 0 });
        for column in 0..columns {
            let (from, to) = (&soft[column * z..], &mut self.places.get()[2 * column * PLACE..]);
            for start in (0..z).step_by(V::WIDTH) {
                V::read(&from[start..]).write(&mut to[start..]);
            }
            V::read(from).write(&mut to[z..]);
        }
    }

    /// Writes the first `columns` columns to `soft`, and spoils up to a vector after them.
    #[inline(always)]
    pub fn unload<V: Lanes>(&mut self, columns: usize, soft: &mut [i8]) {
        let z = self.z;
        for (n, column) in self.columns[..columns].iter().enumerate() {
            let (from, to) = (&self.places.get()[column.place * PLACE..], &mut soft[n * z..]);
            for start in (0..z).step_by(V::WIDTH) {
                V::read(&from[wrap(start + z - column.rotation, z)..]).write(&mut to[start..]);
            }
        }
    }

    #[inline(always)]
    pub fn update<V: Lanes>(&mut self, layer: &Layer) {
        match layer.edges.len() {
            2 => self.update_with::<V, 2>(layer),
            3 => self.update_with::<V, 3>(layer),
            4 => self.update_with::<V, 4>(layer),
            5 => self.update_with::<V, 5>(layer),
            6 => self.update_with::<V, 6>(layer),
            7 => self.update_with::<V, 7>(layer),
            8 => self.update_with::<V, 8>(layer),
            9 => self.update_with::<V, 9>(layer),
            10 => self.update_with::<V, 10>(layer),
            _ => self.update_with::<V, MAX_DEGREE>(layer),
        }
    }

    #[inline(always)]
    fn update_with<V: Lanes, const DEGREE: usize>(&mut self, layer: &Layer) {
        let (z, padded) = (self.z, self.z.next_multiple_of(V::WIDTH));
        let places = self.places.get().as_mut_ptr();
        let messages = self.messages.get()[layer.first_edge * padded..][..DEGREE * padded].as_mut_ptr();
        let silence = self.silence.get().as_ptr();
        let (mut from, mut to, mut offsets) = ([0; DEGREE], [0; DEGREE], [0; DEGREE]);
        for (n, edge) in layer.edges[..DEGREE].iter().enumerate() {
            let (column, shift) = (&mut self.columns[usize::from(edge.column)], usize::from(edge.shift));
            assert!(shift < z);
            (from[n], offsets[n]) = (column.place * PLACE, wrap(shift + z - column.rotation, z));
            *column = Column { place: column.place ^ 1, rotation: shift };
            to[n] = column.place * PLACE;
        }
        for start in (0..z).step_by(V::WIDTH) {
            let mut check = Check::new(layer.parity.map(|soft| V::read(&soft[start..])));
            let mut inputs = [V::splat(0); DEGREE];
            // SAFETY: `from` and `to` are places, each with room for a vector at any offset up to `z`. `messages` has
            // `DEGREE` vectors for each `start`, and `silence` has `DEGREE` vectors.
            unsafe {
                let new = messages.add(start * DEGREE);
                let old = if layer.fresh { silence } else { new.cast_const() };
                for n in 0..DEGREE {
                    let belief = V::load(places.add(from[n] + wrap(offsets[n] + start, z)));
                    inputs[n] = belief.sub(V::load(old.add(n * V::WIDTH)));
                    check.add(inputs[n]);
                }
                let answer = check.answer();
                for n in 0..DEGREE {
                    let message = answer.to(inputs[n]);
                    message.store(new.add(n * V::WIDTH));
                    inputs[n].add(message).store(places.add(to[n] + start));
                }
            }
        }
        for place in to {
            // SAFETY: as above.
            unsafe { V::load(places.add(place)).store(places.add(place + z)) }
        }
    }
}

/// `index % z`, for an index below `2 * z`.
#[inline(always)]
fn wrap(index: usize, z: usize) -> usize {
    index.min(index.wrapping_sub(z))
}

/// The two weakest inputs of a parity check, and the product of all their signs.
struct Check<V> {
    weakest: V,
    second: V,
    sign: V,
}

impl<V: Lanes> Check<V> {
    #[inline(always)]
    fn new(first: Option<V>) -> Self {
        let first = first.unwrap_or(V::splat(i8::MAX as u8));
        Self { weakest: first.abs(), second: V::splat(u8::MAX), sign: first }
    }

    #[inline(always)]
    fn add(&mut self, input: V) {
        let magnitude = input.abs();
        self.second = self.second.min(self.weakest.max(magnitude));
        self.weakest = self.weakest.min(magnitude);
        self.sign = self.sign.xor(input);
    }

    #[inline(always)]
    fn answer(self) -> Answer<V> {
        let limit = V::splat(MAX_MESSAGE);
        let to_weakest = self.second.reduce(V::splat(1)).min(limit);
        let gap = self.second.reduce(self.weakest);
        let doubt = V::splat(6).reduce(gap).mean(V::splat(0)).min(self.weakest.mean(V::splat(0)));
        let to_others = self.weakest.reduce(doubt).min(limit);
        Answer {
            weakest: self.weakest,
            to_weakest: to_weakest.negate_where_negative(self.sign),
            to_others: to_others.negate_where_negative(self.sign),
        }
    }
}

/// The messages of a check, before the sign of the input that gets one is taken out of it.
struct Answer<V> {
    weakest: V,
    to_weakest: V,
    to_others: V,
}

impl<V: Lanes> Answer<V> {
    #[inline(always)]
    fn to(&self, input: V) -> V {
        input.abs().if_equal(self.weakest, self.to_weakest, self.to_others).negate_where_negative(input)
    }
}
