pub fn luhn(number: &str) -> bool {
    let digits = number.chars().rev().filter_map(|letter| letter.to_digit(10));
    let sum: u32 = digits.zip([1, 2].iter().cycle()).map(|(d, by)| d * by / 10 + d * by % 10).sum();
    sum > 0 && sum % 10 == 0
}
