//! Draws each entrant's worst overload and worst healthy scene as bars.

const LABELS: f64 = 240.0;
const BAR: f64 = 220.0;
const COLUMN: f64 = BAR + 60.0;
const ROW: f64 = 22.0;

pub fn svg(rows: &[(&str, [f64; 2])]) -> String {
    let (width, height) = (LABELS + 2.0 * COLUMN, ROW * (rows.len() + 3) as f64);
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="13">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
    ];
    let text = |x: f64, row: usize, style: &str, text: &str| {
        format!(r#"<text x="{x:.0}" y="{}" {style}>{text}</text>"#, ROW * (row + 1) as f64)
    };
    let titles = [
        ["Worst overload", "share of the backend's capacity served"],
        ["Worst healthy scene", "share of the best result in that scene"],
    ];
    for (x, [title, unit]) in [LABELS, LABELS + COLUMN].into_iter().zip(titles) {
        lines.extend([
            text(x, 0, r#"font-weight="bold""#, title),
            text(x, 1, r#"fill="dimgray""#, unit),
        ]);
    }
    for (row, (name, shares)) in (2..).zip(rows) {
        lines.push(text(LABELS - 8.0, row, r#"text-anchor="end""#, name));
        let fill = if name.starts_with("breaker") { "royalblue" } else { "darkgray" };
        for (x, share) in [LABELS, LABELS + COLUMN].into_iter().zip(shares) {
            let (y, length) = (ROW * (row + 1) as f64 - 12.0, BAR * share.min(1.0));
            lines.push(format!(
                r#"<rect x="{x}" y="{y}" width="{length:.0}" height="15" fill="{fill}"/>"#
            ));
            lines.push(text(x + length + 5.0, row, "", &format!("{:.0}%", share * 100.0)));
        }
    }
    lines.join("\n") + "\n</svg>\n"
}
