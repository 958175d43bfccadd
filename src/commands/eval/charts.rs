//! A run's ROC curve and learning curve, as SVG.

use anyhow::Result;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use super::measures::{Ranking, Scored};

const LEARNING_POINTS: usize = 100;
const LINE: RGBColor = RGBColor(0x1f, 0x5f, 0xbf);

/// Both errors are on logarithmic scales, where zero is drawn at the edge.
pub(super) fn roc(outcomes: &[Scored]) -> Result<String> {
    const LEAST: f64 = 0.01;
    let corners = Ranking::new(outcomes).map(|ranking| ranking.curve()).unwrap_or_default();
    let points = corners.into_iter().map(|(ham, spam)| ((100.0 * ham).max(LEAST), (100.0 * spam).max(LEAST)));
    draw(["ROC curve", "Ham misfiled (%)", "Spam missed (%)"], (LEAST..100.0).log_scale(), LEAST, points)
}

pub(super) fn learning(outcomes: &[Scored]) -> Result<String> {
    const LEAST: f64 = 0.001;
    let ends = (1..=LEARNING_POINTS).map(|point| outcomes.len() * point / LEARNING_POINTS);
    let area = |end: usize| Some(100.0 * Ranking::new(&outcomes[..end])?.area_above_curve().value);
    let points = ends.filter_map(|end| Some((end as f64, area(end)?.max(LEAST))));
    draw(["Learning curve", "Messages", "1-ROCA so far (%)"], 0.0..outcomes.len().max(1) as f64, LEAST, points)
}

fn draw<X>([title, x, y]: [&str; 3], across: X, least: f64, points: impl Iterator<Item = (f64, f64)>) -> Result<String>
where
    X: AsRangedCoord<Value = f64>,
    X::CoordDescType: ValueFormatter<f64>,
{
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (720, 480)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut builder = ChartBuilder::on(&area);
        builder.caption(title, ("sans-serif", 24)).margin(20).x_label_area_size(50).y_label_area_size(70);
        let mut chart = builder.build_cartesian_2d(across, (least..100.0).log_scale())?;
        let number = |value: &f64| ((value * 1e4).round() / 1e4).to_string();
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x).y_desc(y).x_label_formatter(&number).y_label_formatter(&number);
        mesh.label_style(("sans-serif", 16)).light_line_style(TRANSPARENT).draw()?;
        chart.draw_series(LineSeries::new(points, LINE.stroke_width(2)))?;
        area.present()?;
    }
    Ok(svg)
}
