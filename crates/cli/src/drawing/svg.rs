//! The elements of an SVG picture.

/// The opening tag of a picture, and its white background.
pub(super) fn start(width: f64, height: f64) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"11\">\n{}",
        rectangle([0.0, 0.0, width, height], "fill=\"white\"", "")
    )
}

/// A rectangle. A `title` that is not empty shows when the pointer is over it.
pub(super) fn rectangle([x, y, width, height]: [f64; 4], style: &str, title: &str) -> String {
    let title = if title.is_empty() {
        String::new()
    } else {
        format!("<title>{}</title>", escaped(title))
    };
    format!("<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" {style}>{title}</rect>\n")
}

pub(super) fn text(x: f64, y: f64, content: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\">{}</text>\n", escaped(content))
}

/// Escapes the characters that have a meaning in SVG or HTML.
pub(crate) fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
