//! A chart of lines or of dots.

use std::fmt::Write;

use super::svg::{escaped, rectangle, start, text};

const COLOURS: [&str; 2] = ["#2f6fdb", "#1c9a62"];
const HEIGHT: f64 = 200.0;
/// The width of a chart of lines. A scatter chart is square.
const WIDTH: f64 = 380.0;
/// The margins around the plot.
const LEFT: f64 = 44.0;
const TOP: f64 = 24.0;

/// The most steps into which the range of the values is divided.
const MAX_STEPS: f64 = 6.0;

pub(crate) struct Chart<'a> {
    /// What the vertical and the horizontal axis show.
    pub labels: [&'a str; 2],
    /// At most two series, each with its name and its points.
    pub series: Vec<(&'a str, Vec<(f64, f64)>)>,
    /// Values that the horizontal and the vertical axis must include, whatever the points are.
    pub least: [[f64; 2]; 2],
    /// Whether the points are drawn as dots, and not joined by lines.
    pub is_scatter: bool,
}

/// An axis that ends on round numbers.
struct Axis {
    low: f64,
    step: f64,
    steps: u32,
}

impl Axis {
    /// The axis that covers `values` in steps of 1, 2 or 5 times a power of ten.
    fn over(values: impl Iterator<Item = f64>) -> Self {
        let finite = values.filter(|value| value.is_finite());
        let (low, high) = finite.fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        // With one value or none there is no range, so one is made up.
        let (low, high) = if low < high {
            (low, high)
        } else {
            (low.min(0.0), high.max(0.0) + 1.0)
        };
        let decade = 10f64.powf(((high - low) / MAX_STEPS).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|n| n * decade)
            .into_iter()
            .find(|step| (high - low) / step <= MAX_STEPS);
        let step = step.unwrap_or(10.0 * decade);
        let low = (low / step).floor() * step;
        Self {
            low,
            step,
            steps: ((high - low) / step).ceil() as u32,
        }
    }

    /// Where a value lies along the axis, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.step * f64::from(self.steps))
    }

    /// Where each tick is, and its label.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let values = (0..=self.steps).map(|n| self.low + self.step * f64::from(n));
        // The tiny addition keeps a rounding error from printing as "-0".
        values.map(move |value| (self.share(value), format!("{:.decimals$}", value + self.step * 1e-6)))
    }
}

impl Chart<'_> {
    pub(crate) fn draw(&self) -> String {
        let width = if self.is_scatter { HEIGHT } else { WIDTH };
        let points = || self.series.iter().flat_map(|series| &series.1);
        let x_axis = Axis::over(points().map(|point| point.0).chain(self.least[0]));
        let y_axis = Axis::over(points().map(|point| point.1).chain(self.least[1]));
        let mut svg = start(LEFT + width + 20.0, TOP + HEIGHT + 36.0) + &text(4.0, 12.0, self.labels[0]);
        let label = |x: f64, y: f64, anchor: &str, content: &str| {
            format!(
                "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>",
                escaped(content)
            )
        };
        for (x, name) in x_axis.ticks().map(|(share, name)| (LEFT + share * width, name)) {
            svg += &(rectangle([x, TOP, 0.6, HEIGHT], "fill=\"#d5d9df\"", "")
                + &label(x, TOP + HEIGHT + 14.0, "middle", &name));
        }
        for (y, name) in y_axis.ticks().map(|(share, name)| (TOP + (1.0 - share) * HEIGHT, name)) {
            svg +=
                &(rectangle([LEFT, y, width, 0.6], "fill=\"#d5d9df\"", "") + &label(LEFT - 4.0, y + 4.0, "end", &name));
        }
        svg += &label(LEFT + width / 2.0, TOP + HEIGHT + 30.0, "middle", self.labels[1]);
        for (index, ((name, points), colour)) in self.series.iter().zip(COLOURS).enumerate() {
            let mut path = String::new();
            for &(x, y) in points.iter().filter(|point| (point.0 + point.1).is_finite()) {
                let x = LEFT + x_axis.share(x) * width;
                let y = TOP + (1.0 - y_axis.share(y)) * HEIGHT;
                let pen = if self.is_scatter || path.is_empty() { 'M' } else { 'L' };
                // `h0` is a line of no length, whose round cap makes a dot.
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
