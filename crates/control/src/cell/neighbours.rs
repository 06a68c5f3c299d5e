//! The serving cells that stand in each other's way under `directionalCollisionHandling` (TS 38.213 11.1, TS 38.214 6.1.2.1).

use super::ServingCell;

/// Another serving cell, with what it has active.
#[derive(Clone, Debug)]
pub(crate) struct Neighbour {
    pub cell: ServingCell,
    /// It is the reference cell, whose downlink the configured grants of this one give way to.
    pub leads: bool,
}

fn is_handled(cell: &ServingCell) -> bool {
    cell.config
        .dedicated
        .as_ref()
        .is_some_and(|cell| cell.directional_collision_handling)
}

/// Gives each of the serving cells its neighbours.
pub(crate) fn assign_neighbours<'a>(cells: impl Iterator<Item = &'a mut ServingCell>) {
    let mut cells: Vec<_> = cells.filter(|cell| cell.unpaired).collect();
    if !cells.iter().any(|cell| is_handled(cell)) {
        return;
    }
    let all: Vec<_> = cells.iter().map(|cell| ServingCell::clone(cell)).collect();
    for cell in &mut cells {
        let near = all.iter().filter(|other| cell.is_half_duplex_with(other));
        let handled = near.clone().filter(|other| is_handled(other));
        let reference = handled.map(|other| other.index).min().filter(|_| is_handled(cell));
        let others = near.filter(|other| other.index != cell.index);
        cell.neighbours = others
            .map(|other| Neighbour {
                cell: other.clone(),
                leads: Some(other.index) == reference,
            })
            .collect();
    }
}
