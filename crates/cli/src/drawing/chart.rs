//! A chart of lines or of dots.

use std::fmt::Write;

use super::svg::{escaped, rectangle, start, text};

const COLOURS: [&str; 2] = ["#2f6fdb", "#1c9a62"];
const HEIGHT: f64 = 200.0;
const LEFT: f64 = 44.0;
const TOP: f64 = 24.0;

pub(crate) struct Chart<'a> {
    /// What the vertical and the horizontal axis show.
    pub labels: [&'a str; 2],
    /// At most two, each with its name.
    pub series: Vec<(&'a str, Vec<(f64, f64)>)>,
    /// What the axes span at least.
    pub least: [[f64; 2]; 2],
    /// A square of dots, and not a wide one of lines.
    pub is_scatter: bool,
}

/// An axis that ends on round numbers.
struct Axis {
    low: f64,
    step: f64,
    steps: u32,
}

impl Axis {
    fn over(values: impl Iterator<Item = f64>) -> Self {
        let finite = values.filter(|value| value.is_finite());
        let (low, high) = finite.fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        let (low, high) = if low < high {
            (low, high)
        } else {
            (low.min(0.0), high.max(0.0) + 1.0)
        };
        let decade = 10f64.powf(((high - low) / 6.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|n| n * decade)
            .into_iter()
            .find(|step| (high - low) / step <= 6.0);
        let step = step.unwrap_or(10.0 * decade);
        let low = (low / step).floor() * step;
        Self {
            low,
            step,
            steps: ((high - low) / step).ceil() as u32,
        }
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.step * f64::from(self.steps))
    }

    /// Where each tick is, and its label.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let values = (0..=self.steps).map(|n| self.low + self.step * f64::from(n));
        values.map(move |value| (self.share(value), format!("{:.decimals$}", value + self.step * 1e-6)))
    }
}

impl Chart<'_> {
    pub(crate) fn draw(&self) -> String {
        let width = if self.is_scatter { HEIGHT } else { 380.0 };
        let points = || self.series.iter().flat_map(|series| &series.1);
        let across = Axis::over(points().map(|point| point.0).chain(self.least[0]));
        let up = Axis::over(points().map(|point| point.1).chain(self.least[1]));
        let mut svg = start(LEFT + width + 20.0, TOP + HEIGHT + 36.0) + &text(4.0, 12.0, self.labels[0]);
        let label = |x: f64, y: f64, anchor: &str, content: &str| {
            format!(
                "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>",
                escaped(content)
            )
        };
        for (x, name) in across.ticks().map(|(share, name)| (LEFT + share * width, name)) {
            svg += &(rectangle([x, TOP, 0.6, HEIGHT], "fill=\"#d5d9df\"", "")
                + &label(x, TOP + HEIGHT + 14.0, "middle", &name));
        }
        for (y, name) in up.ticks().map(|(share, name)| (TOP + (1.0 - share) * HEIGHT, name)) {
            svg +=
                &(rectangle([LEFT, y, width, 0.6], "fill=\"#d5d9df\"", "") + &label(LEFT - 4.0, y + 4.0, "end", &name));
        }
        svg += &label(LEFT + width / 2.0, TOP + HEIGHT + 30.0, "middle", self.labels[1]);
        for (index, ((name, points), colour)) in self.series.iter().zip(COLOURS).enumerate() {
            let mut path = String::new();
            for &(x, y) in points.iter().filter(|point| (point.0 + point.1).is_finite()) {
                let x = LEFT + across.share(x) * width;
                let y = TOP + (1.0 - up.share(y)) * HEIGHT;
                let pen = if self.is_scatter || path.is_empty() { 'M' } else { 'L' };
                let _ = write!(path, "{pen}{x:.1} {y:.1}h0");
            }
            let thickness = if self.is_scatter || points.len() == 1 { 2.5 } else { 1.4 };
            let stroke = format!("stroke=\"{colour}\" stroke-width=\"{thickness}\" stroke-linecap=\"round\"");
            let name = label(LEFT + width - 70.0 * index as f64, 12.0, "end", name);
            svg += &format!("<path d=\"{path}\" fill=\"none\" {stroke}/><g fill=\"{colour}\">{name}</g>\n");
        }
        svg + "</svg>\n"
    }
}
