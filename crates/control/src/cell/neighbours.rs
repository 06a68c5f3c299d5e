//! The serving cells that stand in each other's way under `directionalCollisionHandling` (TS 38.213 11.1, TS 38.214
//! 6.1.2.1).

use super::ServingCell;

/// Another serving cell, with what it has active.
#[derive(Clone, Debug)]
pub(crate) struct Neighbour {
    pub cell: ServingCell,
    /// It is the reference cell, whose downlink the configured grants of this one give way to.
    pub is_reference: bool,
}

fn handles_collisions(cell: &ServingCell) -> bool {
    cell.config
        .dedicated
        .as_ref()
        .is_some_and(|cell| cell.directional_collision_handling)
}

/// Gives each TDD cell a copy of the other TDD cells that the UE cannot receive in while it transmits in that one.
pub(crate) fn assign_neighbours<'a>(cells: impl Iterator<Item = &'a mut ServingCell>) {
    let mut cells: Vec<_> = cells.filter(|cell| cell.unpaired).collect();
    if !cells.iter().any(|cell| handles_collisions(cell)) {
        return;
    }
    let all: Vec<_> = cells.iter().map(|cell| ServingCell::clone(cell)).collect();
    for cell in &mut cells {
        let half_duplex = all.iter().filter(|other| cell.is_half_duplex_with(other));
        let handled = half_duplex.clone().filter(|other| handles_collisions(other));
        // The reference cell is the one with the lowest index among those that have `directionalCollisionHandling`.
        let reference = handled
            .map(|other| other.index)
            .min()
            .filter(|_| handles_collisions(cell));
        let others = half_duplex.filter(|other| other.index != cell.index);
        cell.neighbours = others
            .map(|other| Neighbour {
                cell: other.clone(),
                is_reference: Some(other.index) == reference,
            })
            .collect();
    }
}
