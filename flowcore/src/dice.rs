//! Seeded choices, for tests and benchmarks that make their own input.

/// Gives the same choices for the same seed, on every machine.
#[derive(Clone, Debug)]
pub struct Dice(u64);

impl Dice {
    /// Starts a sequence.
    pub fn new(seed: u64) -> Dice {
        Dice(seed)
    }

    /// A number below `limit`, from a linear congruential generator. `limit` is below 2^32.
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (((self.0 >> 32) * limit as u64) >> 32) as usize
    }

    /// One of `choices`.
    pub fn pick<'a, T>(&mut self, choices: &'a [T]) -> &'a T {
        &choices[self.below(choices.len())]
    }

    /// Up to `most` of `pieces`, joined.
    pub fn text(&mut self, pieces: &[&str], most: usize) -> String {
        (0..self.below(most + 1)).map(|_| *self.pick(pieces)).collect()
    }

    /// `text` with one character removed, or with one of `dirt` put in, or both.
    pub fn damage(&mut self, text: &str, dirt: &[&str]) -> String {
        let (head, tail) = text.split_at(text.floor_char_boundary(self.below(text.len() + 1)));
        let shorter = &tail[tail.ceil_char_boundary(1)..];
        match self.below(3) {
            0 => [head, shorter].concat(),
            1 => [head, *self.pick(dirt), tail].concat(),
            _ => [head, *self.pick(dirt), shorter].concat(),
        }
    }
}
