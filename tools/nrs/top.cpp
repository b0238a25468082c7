#include "tools/nrs/top.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <termios.h>

#include <algorithm>

#include "io/src/control_socket.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/program.hpp"
#include "tools/common/status_tables.hpp"

namespace nrs::tools {
namespace {

/// While it lives, keys are read one by one and not shown.
class RawTerminal : io::NonMovable {
 public:
  RawTerminal()
      : is_terminal_(tcgetpgrp(STDIN_FILENO) == getpgrp() &&
                     tcgetattr(STDIN_FILENO, &before_) == 0) {
    termios raw = before_;
    raw.c_lflag &= ~static_cast<tcflag_t>(ICANON | ECHO | ISIG);
    raw.c_cc[VMIN] = 1;
    if (is_terminal_) tcsetattr(STDIN_FILENO, TCSANOW, &raw);
  }

  ~RawTerminal() {
    if (is_terminal_) tcsetattr(STDIN_FILENO, TCSANOW, &before_);
  }

  [[nodiscard]] bool wants_to_quit() const {
    pollfd input{STDIN_FILENO, POLLIN, 0};
    for (char key = 0; is_terminal_ && poll(&input, 1, 0) > 0;) {
      if (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' ||
          key == static_cast<char>(before_.c_cc[VINTR])) {
        return true;
      }
    }
    return false;
  }

 private:
  termios before_{};
  bool is_terminal_;
};

// A long name loses its start, which says least, so that the numbers stay in view.
std::string table_of(Rows rows, std::size_t lines, std::size_t longest) {
  rows.resize(std::min(rows.size(), lines));
  for (std::vector<std::string>& row : rows) {
    for (std::string& cell : row) {
      if (cell.size() > longest) cell = "..." + cell.substr(cell.size() + 3 - longest);
    }
  }
  return report::aligned(std::move(rows));
}

}  // namespace

std::string users_text(const Json& answer, std::size_t rows) {
  constexpr std::size_t kLongestName = 60;
  const Json& users = answer.at("users");
  const Json& files = answer.at("files");
  const std::size_t for_users =
      std::min(users.size() + 1, std::max(rows / 2, rows - std::min(rows, files.size() + 2)));
  std::string text = table_of(user_rows(users), for_users, kLongestName);
  if (!files.empty()) {
    text += '\n' + table_of(file_rows(files), rows - for_users - 1, kLongestName / 2);
  }
  return text;
}

Result<> run_top(const std::string& socket, std::uint64_t count, bool as_json) {
  constexpr std::size_t kUsualRows = 24;
  const bool is_screen = !as_json && isatty(STDOUT_FILENO) == 1;
  std::optional<RawTerminal> terminal;
  if (is_screen) terminal.emplace();
  for (; count > 0 && !(terminal && terminal->wants_to_quit()); --count) {
    const Result<Json> answer = io::send_control_command(socket, {"users"});
    if (!answer) return fail(answer.error());
    winsize size{};
    const bool has_size =
        is_screen && ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row >= 10;
    std::string text = as_json ? answer->dump() + '\n'
                               : users_text(*answer, (has_size ? size.ws_row : kUsualRows) - 3);
    if (is_screen) {
      // Home, clear, and no wrapping meanwhile.
      text = fmt::format("\x1b[H\x1b[2J\x1b[?7lUsers: {}. Press q to quit.\n\n{}\x1b[?7h",
                         answer->value("user_count", 0), text);
    } else if (!as_json) {
      text += '\n';
    }
    if (Result<> shown = write_stdout(text); !shown) return shown;
  }
  return {};
}

}  // namespace nrs::tools
