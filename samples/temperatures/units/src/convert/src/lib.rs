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
