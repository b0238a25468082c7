#pragma once

#include <sys/ioctl.h>
#include <unistd.h>

#include <iostream>
#include <string>

#include "io/src/non_movable.hpp"

namespace nrs::tools {

/// A line on standard error that is written over, and wiped in the end.
class StatusLine : io::NonMovable {
 public:
  explicit StatusLine(bool shown) : shown_(shown) {}
  ~StatusLine() { show(""); }

  /// `text` is ASCII. It is cut to the terminal's width, because a line that wraps cannot be wiped.
  void show(const std::string& text) const {
    if (!shown_) return;
    winsize size{};
    const bool is_known = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0;
    std::cerr << "\r\x1b[K" + text.substr(0, (is_known ? size.ws_col : 80U) - 1U);
  }

 private:
  bool shown_;
};

}  // namespace nrs::tools
