//! An R-tree of places on the Earth.
//!
//! Points lie on the unit sphere, where the straight distance grows with the great-circle one. So neither the poles
//! nor the date line are special.

use rstar::primitives::GeomWithData;
use rstar::{ParentNode, RStarInsertionStrategy, RTree, RTreeNode, RTreeParams};

use crate::table::Place;

/// The mean radius of the Earth, in metres.
const RADIUS: f64 = 6_371_008.8;

pub type Point = [f64; 3];
type Entry = GeomWithData<Point, Place>;

/// With the crate's smaller nodes a search takes twice as long.
struct Wide;

impl RTreeParams for Wide {
    const MIN_SIZE: usize = 4;
    const MAX_SIZE: usize = 12;
    const REINSERTION_COUNT: usize = 3;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

#[derive(Default)]
pub struct Globe(RTree<Entry, Wide>);

pub fn point(latitude: f64, longitude: f64) -> Point {
    let ((z, flat), (y, x)) = (latitude.to_radians().sin_cos(), longitude.to_radians().sin_cos());
    [flat * x, flat * y, z]
}

impl Globe {
    /// May also drop the places that are no longer `live`.
    pub fn extend(&mut self, new: Vec<(Point, Place)>, live: impl Fn(Place) -> bool) {
        // To insert a place costs as much as to load twenty.
        let rebuild = 20 * new.len() > self.0.size();
        let new = new.into_iter().map(|(point, place)| Entry::new(point, place));
        if rebuild {
            let entries = self.0.iter().copied().chain(new).filter(|entry| live(entry.data));
            self.0 = RTree::bulk_load_with_params(entries.collect());
        } else {
            new.for_each(|entry| self.0.insert(entry));
        }
    }

    /// Gives a search for the places within a distance of a point, each with its own distance.
    pub fn within(&self, metres: f64) -> impl Fn(Point, &mut dyn FnMut(Place, f64)) {
        let chord = 2.0 * ((metres / RADIUS).min(std::f64::consts::PI) / 2.0).sin() + 1e-12;
        move |centre, found| {
            walk(self.0.root(), centre, chord * chord, &mut |place, square| {
                let distance = 2.0 * RADIUS * (square.sqrt() / 2.0).min(1.0).asin();
                if distance <= metres {
                    found(place, distance);
                }
            });
        }
    }
}

/// Finds what is at most the root of `reach` away. The crate's own search takes three times as long.
fn walk(node: &ParentNode<Entry>, centre: Point, reach: f64, found: &mut impl FnMut(Place, f64)) {
    let square = |gaps: Point| gaps[0] * gaps[0] + gaps[1] * gaps[1] + gaps[2] * gaps[2];
    let larger = |a: f64, b: f64| if a > b { a } else { b };
    for child in node.children() {
        match child {
            RTreeNode::Leaf(entry) => {
                let square = square([0, 1, 2].map(|axis| entry.geom()[axis] - centre[axis]));
                if square <= reach {
                    found(entry.data, square);
                }
            }
            RTreeNode::Parent(child) => {
                let (lower, upper) = (child.envelope().lower(), child.envelope().upper());
                let gap = |axis: usize| larger(larger(lower[axis] - centre[axis], centre[axis] - upper[axis]), 0.0);
                if square([gap(0), gap(1), gap(2)]) <= reach {
                    walk(child, centre, reach, found);
                }
            }
        }
    }
}
