//! The results of a sweep, as SVG plots. A line is a family of policies, and each of its points
//! is the member that did best there.

use anyhow::Result;
use plotters::prelude::*;

use super::report::{Point, Report, Row};
use crate::output::{time, whole};

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const FAMILIES: [(&str, RGBColor); 5] = [
    ("eager", RGBColor(230, 159, 0)),
    ("timer", RGBColor(86, 180, 233)),
    ("count", RGBColor(0, 158, 115)),
    ("wtw", RGBColor(204, 121, 167)),
    ("adaptive", RGBColor(0, 0, 0)),
];
const GREY: RGBColor = RGBColor(170, 170, 170);

struct Line {
    name: &'static str,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
}

struct Axes<'a> {
    title: String,
    x: &'a str,
    y: &'a str,
    show_y: fn(f64) -> String,
}

pub fn throughput(report: &Report) -> Result<Option<String>> {
    let mut lines = lines(report, clients_of, |row| row.tps);
    let ceiling = report.points.iter().filter_map(|p| Some((clients_of(p)?, p.ceiling_tps)));
    lines.insert(0, Line { name: "the disk's ceiling", colour: GREY, points: ceiling.collect() });
    let title = format!("Closed loop, workload {}: throughput", report.workload);
    draw(lines, &Axes { title, x: "clients", y: "commits a second", show_y: whole })
}

pub fn latency(report: &Report) -> Result<Option<String>> {
    let title = format!("Closed loop, workload {}: latency", report.workload);
    let axes = Axes { title, x: "clients", y: "99th percentile", show_y: time };
    draw(lines(report, clients_of, |row| row.p99_us), &axes)
}

pub fn fixed_rate(report: &Report) -> Result<Option<String>> {
    let title = format!("Fixed arrival rate, workload {}: latency", report.workload);
    let axes =
        Axes { title, x: "arrivals a second", y: "median, from the intended start", show_y: time };
    draw(lines(report, |point| point.rate.map(f64::from), |row| row.p50_us), &axes)
}

fn clients_of(point: &Point) -> Option<f64> {
    point.rate.is_none().then_some(point.clients.into())
}

fn lines(report: &Report, x: fn(&Point) -> Option<f64>, y: fn(&Row) -> f64) -> Vec<Line> {
    let line = |(name, colour)| {
        let best = |point: &Point| {
            let merit = |row: &Row| if point.rate.is_some() { -row.p50_us } else { row.tps };
            let family = point.rows.iter().filter(|row| row.family() == name);
            Some((x(point)?, y(family.max_by(|a, b| merit(a).total_cmp(&merit(b)))?)))
        };
        Line { name, colour, points: report.points.iter().filter_map(best).collect() }
    };
    FAMILIES.map(line).into()
}

/// Gives `None` if there is nothing to draw.
fn draw(mut lines: Vec<Line>, axes: &Axes<'_>) -> Result<Option<String>> {
    lines.retain(|line| !line.points.is_empty());
    lines.iter_mut().for_each(|line| line.points.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let sorted = |pick: fn(&(f64, f64)) -> f64| {
        let mut values: Vec<_> = lines.iter().flat_map(|line| &line.points).map(pick).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        values
    };
    let xs = sorted(|point| point.0);
    let ys = sorted(|point| point.1.max(1e-3));
    let span = |values: &[f64]| Some(values.first()? / 1.25..values.last()? * 1.25);
    let (Some(x_span), Some(y_span)) = (span(&xs), span(&ys)) else { return Ok(None) };
    let ticks = (-3..10).flat_map(|power| [1.0, 2.0, 5.0].map(|step| step * 10f64.powi(power)));
    let y_ticks = ticks.filter(|tick| y_span.contains(tick)).collect();

    let mut svg = String::new();
    let canvas = SVGBackend::with_string(&mut svg, (720, 440)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .caption(&axes.title, ("sans-serif", 22))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(92)
        .build_cartesian_2d(
            x_span.log_scale().with_key_points(xs),
            y_span.log_scale().with_key_points(y_ticks),
        )?;
    chart
        .configure_mesh()
        .x_desc(axes.x)
        .y_desc(axes.y)
        .label_style(("sans-serif", 15))
        .x_label_formatter(&|x| whole(*x))
        .y_label_formatter(&|y| (axes.show_y)(*y))
        .bold_line_style(BLACK.mix(0.08))
        .light_line_style(TRANSPARENT)
        .draw()?;
    for Line { name, colour, points } in lines {
        let style = colour.stroke_width(2);
        chart.draw_series(points.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
        chart
            .draw_series(LineSeries::new(points, style))?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperLeft)
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.85))
        .draw()?;
    canvas.present()?;
    drop((chart, canvas));
    Ok(Some(svg))
}
