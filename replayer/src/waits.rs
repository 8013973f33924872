//! How many requests waited how long, to three digits.

/// A bucket is the top bits of a float: its power of two, and this many of the digits after it.
const DIGIT_BITS: u32 = 10;
const SHIFT: u32 = f32::MANTISSA_DIGITS - 1 - DIGIT_BITS;
/// From one microsecond to 35 years.
const BUCKETS: usize = 50 << DIGIT_BITS;
const FIRST: u32 = 1f32.to_bits() >> SHIFT;

/// A histogram that takes a wait in three instructions, a tenth of what a general one needs.
pub(crate) struct Waits(Vec<u64>);

fn middle_ms(bucket: usize) -> f64 {
    f64::from(f32::from_bits((FIRST + bucket as u32) << SHIFT | 1 << (SHIFT - 1))).round() / 1e3
}

impl Waits {
    pub(crate) fn new() -> Self {
        Self(vec![0; BUCKETS])
    }

    #[inline]
    pub(crate) fn count(&mut self, wait_us: f32, requests: u64) {
        self.0[((wait_us.abs().to_bits() >> SHIFT).saturating_sub(FIRST) as usize).min(BUCKETS - 1)] += requests;
    }

    /// For each of the rising `shares`, the wait that so many of the requests stay within.
    pub(crate) fn quantiles_ms<const N: usize>(&self, shares: [f64; N]) -> [f64; N] {
        let (total, mut bucket, mut within) = (self.0.iter().sum::<u64>(), 0, self.0[0]);
        shares.map(|share| {
            while within < ((share * total as f64).ceil() as u64).max(1).min(total) {
                bucket += 1;
                within += self.0[bucket];
            }
            middle_ms(bucket)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_right_to_three_digits() {
        let mut waits = Waits::new();
        (1..=1000).for_each(|step| waits.count(step as f32 * 7_777.0, 2));
        for (found_ms, true_ms) in
            waits.quantiles_ms([0.0, 0.5, 0.99, 1.0]).into_iter().zip([7.777, 3888.5, 7699.23, 7777.0])
        {
            assert!((found_ms / true_ms - 1.0).abs() < 5e-4, "{found_ms} for {true_ms}");
        }
    }
}
