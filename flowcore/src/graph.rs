//! Walks over directed graphs whose vertices are numbered from 0. None of them recurses.

use std::ops::Range;

/// The vertices that a walk came to, among those it was allowed.
#[derive(Debug)]
pub struct Reached {
    first: usize,
    marks: Vec<bool>,
}

impl Reached {
    /// Whether the walk came to this vertex.
    pub fn has(&self, vertex: usize) -> bool {
        vertex.checked_sub(self.first).and_then(|index| self.marks.get(index)) == Some(&true)
    }
}

/// Walks from `starts`, staying `within` a range. `next` adds a vertex's successors to the list.
pub fn reach(
    within: Range<usize>,
    starts: impl IntoIterator<Item = usize>,
    mut next: impl FnMut(usize, &mut Vec<usize>),
) -> Reached {
    let mut marks = vec![false; within.len()];
    let mut pending = Vec::from_iter(starts);
    while let Some(vertex) = pending.pop() {
        if within.contains(&vertex) && !std::mem::replace(&mut marks[vertex - within.start], true) {
            next(vertex, &mut pending);
        }
    }
    Reached { first: within.start, marks }
}

/// The edges that leave each vertex, in the order they were given.
#[derive(Debug, Default)]
pub struct Edges {
    starts: Vec<usize>,
    targets: Vec<usize>,
}

impl Edges {
    /// Indexes the edges, each of which is `(from, to)`.
    pub fn new(vertices: usize, edges: impl Iterator<Item = (usize, usize)> + Clone) -> Edges {
        let mut starts = vec![0; vertices + 1];
        edges.clone().for_each(|(from, _)| starts[from + 1] += 1);
        (0..vertices).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        let (mut free, mut targets) = (starts.clone(), vec![0; starts[vertices]]);
        for (from, to) in edges {
            targets[free[from]] = to;
            free[from] += 1;
        }
        Edges { starts, targets }
    }

    /// All the vertices.
    pub fn vertices(&self) -> Range<usize> {
        0..self.starts.len() - 1
    }

    /// The vertices that this one has an edge to.
    pub fn from(&self, vertex: usize) -> &[usize] {
        &self.targets[self.starts[vertex]..self.starts[vertex + 1]]
    }

    /// The same graph with every edge turned round.
    pub fn reversed(&self) -> Edges {
        let into = |from| self.from(from).iter().map(move |to| (*to, from));
        Edges::new(self.vertices().len(), self.vertices().flat_map(into))
    }

    /// The `starts`, and all the vertices that they lead to.
    pub fn reach(&self, starts: impl IntoIterator<Item = usize>) -> Reached {
        reach(self.vertices(), starts, |vertex, next| next.extend(self.from(vertex)))
    }

    /// Each vertex comes before all that it reaches, unless they also reach it.
    pub fn order(&self) -> Vec<usize> {
        let mut seen = vec![false; self.vertices().len()];
        let (mut finished, mut path) = (Vec::new(), Vec::new());
        for start in self.vertices() {
            if !std::mem::replace(&mut seen[start], true) {
                path.push((start, self.from(start).iter()));
            }
            while let Some((vertex, rest)) = path.last_mut() {
                if let Some(&next) = rest.find(|next| !std::mem::replace(&mut seen[**next], true)) {
                    path.push((next, self.from(next).iter()));
                } else {
                    finished.push(*vertex);
                    path.pop();
                }
            }
        }
        finished.reverse();
        finished
    }

    /// A label for each vertex, which two share if each reaches the other (Kosaraju's method).
    pub fn components(&self) -> Vec<usize> {
        let reversed = self.reversed();
        let mut labels = vec![usize::MAX; self.vertices().len()];
        let mut pending = Vec::new();
        for leader in self.order() {
            pending.push(leader);
            while let Some(vertex) = pending.pop() {
                if labels[vertex] == usize::MAX {
                    labels[vertex] = leader;
                    pending.extend(reversed.from(vertex));
                }
            }
        }
        labels
    }
}
