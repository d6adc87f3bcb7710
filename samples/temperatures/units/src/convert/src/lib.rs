//! One module serves both functions.

/// Gives degrees Celsius.
pub fn parse(text: &str) -> Result<f64, String> {
    let degrees = |unit| text.trim().strip_suffix(unit)?.trim().parse::<f64>().ok();
    degrees('C')
        .or_else(|| Some((degrees('F')? - 32.0) / 1.8))
        .or_else(|| Some(degrees('K')? - 273.15))
        .ok_or_else(|| format!("`{text}` is not a temperature, such as 70F"))
}

/// To one decimal place.
pub fn show(celsius: f64) -> String {
    format!("{celsius:.1} °C")
}

flowkit::export!(parse, show);

#[test]
fn every_unit_becomes_celsius() {
    let shown = ["212F", "373.15 K", "100C"].map(|text| parse(text).map(show).unwrap());
    assert_eq!(shown, ["100.0 °C"; 3]);
    assert!(parse("warm").is_err());
}
