// A report as one HTML page that needs no script and no other file.
#pragma once

#include <chrono>
#include <string>
#include <string_view>
#include <vector>

#include "tools/common/report/table.hpp"

namespace nrs::report {

struct Tick {
  double position = 0;
  std::string label;
};

/// It spans from its first tick to its last, and has at least two.
struct Axis {
  std::string title;
  std::vector<Tick> ticks;

  /// Round numbers from 0 to `highest` or just past it.
  static Axis linear(std::string title, double highest);
};

struct Point {
  double x = 0;
  double y = 0;
};

struct Series {
  std::string name;
  std::vector<Point> points;
  /// What the series before it should be. It gets the same colour, and dashes.
  bool is_target = false;
};

struct Chart {
  std::string title;
  Axis x;
  Axis y;
  std::vector<Series> series;
  /// At a width of 900.
  double height = 360;
};

/// All text is escaped on its way in.
class HtmlPage {
 public:
  explicit HtmlPage(std::string_view title) : title_(title) {}

  void reload_every(std::chrono::seconds period);
  /// One for each line.
  void add_paragraph(std::string_view text);
  /// The first row is the head.
  void add_table(const Rows& rows);
  void add_chart(const Chart& chart);

  [[nodiscard]] std::string html() const;

 private:
  std::string title_;
  std::string head_;
  std::string body_;
};

}  // namespace nrs::report
