//! The serving cells of one band under `directionalCollisionHandling` (TS 38.213 11.1, TS 38.214 6.1.2.1).

use super::{Cell, location};

/// Another serving cell, as it was configured.
#[derive(Clone, Debug)]
pub(crate) struct Neighbour {
    pub cell: Cell,
    /// It is the reference cell, whose downlink the configured grants of this one give way to.
    pub leads: bool,
}

fn is_handled(cell: &Cell) -> bool {
    cell.config.dedicated.as_ref().is_some_and(|cell| cell.directional_collision_handling)
}

/// Gives each of the serving cells, which come with their indices, its neighbours.
pub(crate) fn introduce<'a>(cells: impl Iterator<Item = (u8, &'a mut Cell)>) {
    let mut cells: Vec<_> = cells.filter(|(_, cell)| cell.unpaired).collect();
    if !cells.iter().any(|(_, cell)| is_handled(cell)) {
        return;
    }
    let all: Vec<_> = cells.iter().map(|(index, cell)| (*index, Cell::clone(cell))).collect();
    for (own, cell) in &mut cells {
        let band = location::band(&cell.config.common);
        let in_band = all.iter().filter(|(_, other)| location::band(&other.config.common) == band);
        let handled = in_band.clone().filter(|(_, other)| is_handled(other));
        let reference = handled.map(|(index, _)| *index).min().filter(|_| is_handled(cell));
        let others = in_band.filter(|(index, _)| index != own);
        cell.neighbours =
            others.map(|(index, other)| Neighbour { cell: other.clone(), leads: Some(*index) == reference }).collect();
    }
}
