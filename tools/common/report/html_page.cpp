#include "tools/common/report/html_page.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include <fmt/core.h>

#include "io/src/http/escape.hpp"

namespace nrs::report {
namespace {

constexpr std::string_view kStyle = R"(
:root { color-scheme: light dark; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; }
h2 { font-size: 1.1em; margin: 2em 0 .3em; }
.table { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .3em .6em; text-align: right; white-space: nowrap; border-bottom: 1px solid #8884; }
th:first-child, td:first-child { text-align: left; white-space: normal; overflow-wrap: anywhere; }
svg { width: 100%; height: auto; font-size: 13px; }
svg text { fill: currentColor; }
svg line { stroke: #8884; }
svg polyline { fill: none; stroke-width: 2; stroke-linejoin: round; stroke-linecap: round; }
svg polyline:hover { stroke-width: 4; }
.legend { display: flex; flex-wrap: wrap; gap: .2em 1.2em; margin: 0; padding: 0; list-style: none; }
.legend span { display: inline-block; width: 1.4em; margin: 0 .4em .25em 0; border-top: 3px; }
)";

// These stay apart under the common kinds of colour blindness, on light and on dark.
constexpr std::array kColours{"#0072b2", "#e69f00", "#009e73", "#d55e00",
                              "#cc79a7", "#56b4e9", "#888888"};

constexpr double kWidth = 900;
constexpr double kLeft = 80;
constexpr double kRight = kWidth - 30;
constexpr double kTop = 12;
constexpr double kBelow = 48;

using http::escaped;

double place(const Axis& axis, double value, double from, double to) {
  const double first = axis.ticks.front().position;
  return std::lerp(from, to,
                   std::clamp((value - first) / (axis.ticks.back().position - first), 0.0, 1.0));
}

std::string draw_axes(const Chart& chart) {
  const double bottom = chart.height - kBelow;
  std::string svg;
  for (const auto& [position, label] : chart.x.ticks) {
    svg += fmt::format(
        R"(<line x1="{0:.1f}" x2="{0:.1f}" y1="{1}" y2="{2}"/><text x="{0:.1f}" y="{3}" text-anchor="middle">{4}</text>)",
        place(chart.x, position, kLeft, kRight), kTop, bottom, bottom + 18, escaped(label));
  }
  for (const auto& [position, label] : chart.y.ticks) {
    svg += fmt::format(
        R"(<line y1="{0:.1f}" y2="{0:.1f}" x1="{1}" x2="{2}"/><text y="{0:.1f}" x="{3}" dy="4" text-anchor="end">{4}</text>)",
        place(chart.y, position, bottom, kTop), kLeft, kRight, kLeft - 8, escaped(label));
  }
  svg += fmt::format(R"(<text x="{}" y="{}" text-anchor="middle">{}</text>)", (kLeft + kRight) / 2,
                     chart.height - 6, escaped(chart.x.title));
  svg += fmt::format(
      R"svg(<text transform="translate(14 {}) rotate(-90)" text-anchor="middle">{}</text>)svg",
      (kTop + bottom) / 2, escaped(chart.y.title));
  return svg;
}

}  // namespace

Axis Axis::linear(std::string title, double highest) {
  if (highest <= 0) highest = 1;
  double step = std::pow(10, std::floor(std::log10(highest / 8)));
  for (const double factor : {2.0, 2.5, 2.0}) {
    if (highest / step > 8) step *= factor;
  }
  Axis axis{std::move(title), {}};
  for (int i = 0; (i - 1) * step < highest * (1 - 1e-9); ++i) {
    axis.ticks.push_back({i * step, fmt::format("{:g}", i * step)});
  }
  return axis;
}

void HtmlPage::reload_every(std::chrono::seconds period) {
  head_ = fmt::format(R"(<meta http-equiv="refresh" content="{}">)", period.count());
}

void HtmlPage::add_paragraph(std::string_view text) {
  for (const std::string_view line : io::split(text, "\n")) {
    body_ += fmt::format("<p>{}</p>\n", escaped(line));
  }
}

void HtmlPage::add_table(const Rows& rows) {
  body_ += R"(<div class="table"><table>)";
  for (const auto& row : rows) {
    body_ += "<tr>";
    for (const std::string& cell : row) {
      body_ += fmt::format("<{0}>{1}</{0}>", &row == rows.data() ? "th" : "td", escaped(cell));
    }
    body_ += "</tr>\n";
  }
  body_ += "</table></div>\n";
}

void HtmlPage::add_chart(const Chart& chart) {
  std::string lines;
  std::string legend;
  const double bottom = chart.height - kBelow;
  std::size_t coloured = 0;
  for (const auto& [name, points, is_target] : chart.series) {
    const std::size_t number = is_target ? coloured - 1 : coloured++;
    const char* colour = kColours[number % kColours.size()];
    const bool is_dashed = is_target || number / kColours.size() % 2 == 1;
    std::string path;
    for (const auto& [x, y] : points) {
      path += fmt::format("{:.1f},{:.1f} ", place(chart.x, x, kLeft, kRight),
                          place(chart.y, y, bottom, kTop));
    }
    lines += fmt::format(
        R"(<polyline stroke="{}" stroke-dasharray="{}" points="{}"><title>{}</title></polyline>)",
        colour, is_dashed ? "6 5" : "none", path, escaped(name));
    if (is_target) continue;
    legend +=
        fmt::format(R"(<li><span style="border-top-color:{};border-top-style:{}"></span>{}</li>)",
                    colour, is_dashed ? "dashed" : "solid", escaped(name));
  }
  body_ += fmt::format(
      R"(<h2>{0}</h2><ul class="legend">{1}</ul><svg viewBox="0 0 {2} {3}" role="img" aria-label="{0}">{4}{5}</svg>)",
      escaped(chart.title), legend, kWidth, chart.height, draw_axes(chart), lines);
}

std::string HtmlPage::html() const {
  return fmt::format(R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{0}</title><style>{1}</style>{3}
<h1>{0}</h1>
{2}
</html>
)",
                     escaped(title_), kStyle, body_, head_);
}

}  // namespace nrs::report
