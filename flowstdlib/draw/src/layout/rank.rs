//! Gives each block a row, so that only the wires that close loops go up.

use super::Problem;

/// Gives each block its row, counting from 1.
pub(super) fn rows(problem: &Problem) -> Vec<usize> {
    let count = problem.blocks.len();
    let mut next = vec![Vec::new(); count];
    let (mut is_fed, mut is_entered) = (vec![false; count], vec![false; count]);
    let block = |pin: Option<usize>| pin.map(|pin| problem.pins[pin].block);
    for wire in &problem.wires {
        match (block(wire.from), block(wire.to)) {
            (Some(from), Some(to)) if from != to => {
                next[from].push(to);
                is_fed[to] = true;
            }
            (None, Some(to)) => is_entered[to] = true,
            _ => {}
        }
    }
    let mut starts = Vec::from_iter(0..count);
    starts.sort_by_key(|block| (is_fed[*block], !is_entered[*block]));
    let finished = finishing_order(&next, &starts);
    let mut finish = vec![0; count];
    finished.iter().enumerate().for_each(|(time, block)| finish[*block] = time);
    for (from, targets) in next.iter_mut().enumerate() {
        targets.retain(|to| finish[*to] < finish[from]);
    }

    let (mut rows, mut senders) = (vec![1; count], vec![0; count]);
    for &from in finished.iter().rev() {
        for &to in &next[from] {
            rows[to] = rows[to].max(rows[from] + 1);
            senders[to] += 1;
        }
    }
    // A block moves down to its receivers if that shortens more wires than it lengthens.
    for &from in finished.iter().filter(|from| next[**from].len() > senders[**from]) {
        rows[from] = next[from].iter().map(|to| rows[*to] - 1).min().unwrap_or(rows[from]);
    }
    rows
}

/// The order in which a depth-first search leaves the blocks.
fn finishing_order(next: &[Vec<usize>], starts: &[usize]) -> Vec<usize> {
    let (mut is_seen, mut finished) = (vec![false; next.len()], Vec::new());
    let mut path = vec![(None, starts.iter())];
    while let Some((block, ahead)) = path.last_mut() {
        if let Some(&to) = ahead.find(|to| !is_seen[**to]) {
            is_seen[to] = true;
            path.push((Some(to), next[to].iter()));
        } else {
            finished.extend(*block);
            path.pop();
        }
    }
    finished
}
