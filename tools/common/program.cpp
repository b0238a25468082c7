#include "tools/common/program.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <CLI/CLI.hpp>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/text.hpp"

namespace nrs::tools {
namespace {

constexpr int kExitFailure = 1;
constexpr int kExitUsage = 2;
// No system call and no server gives this code.
constexpr auto kUsage = static_cast<std::errc>(-1);

void add_parameter(CLI::App& app, const Parameter& parameter) {
  const auto take = [&parameter](const std::string& value) {
    if (const Result<> taken = parameter.take(value); !taken) {
      const std::string name = parameter.name.substr(parameter.name.find(',') + 1);
      throw CLI::ValidationError(name, taken.error().message);
    }
  };
  if (parameter.kind == Parameter::Kind::kSwitch) {
    app.add_flag_function(
        parameter.name, [take](std::int64_t count) { take(count > 0 ? "true" : "false"); },
        parameter.help);
    return;
  }
  CLI::Option* option = app.add_option(parameter.name)->description(parameter.help)->each(take);
  option->type_name(parameter.value_name)
      ->required(parameter.kind == Parameter::Kind::kRequiredValue);
  if (parameter.kind == Parameter::Kind::kRepeatedValue) option->take_all();
  if (parameter.kind == Parameter::Kind::kRequiredValues) option->required();
  if (parameter.kind == Parameter::Kind::kRequiredValues ||
      parameter.kind == Parameter::Kind::kValues) {
    option->expected(1, -1)->allow_extra_args()->take_all();
  }
}

Result<> parse_and_run(CLI::App& app, const std::vector<Command>& commands, int argc, char** argv) {
  app.set_version_flag("--version", app.get_name() + " " NRS_VERSION);
  app.require_subcommand(0, 1);
  for (const Command& command : commands) {
    CLI::App* subcommand = app.add_subcommand(command.name, command.help);
    for (const Parameter& parameter : command.parameters) add_parameter(*subcommand, parameter);
    subcommand->allow_extras(command.other_arguments != nullptr)->footer(command.footer);
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    app.exit(request);
    return {};
  } catch (const CLI::ParseError& error) {
    // A query may hold a token.
    std::string why;
    for (const std::string_view word : io::split(error.what(), " ")) {
      why.append(word.find("://") != std::string_view::npos ? io::without_query(word) : word) +=
          ' ';
    }
    return fail(kUsage, "{}(see --help)", why);
  }
  for (const Command& command : commands) {
    if (!app.got_subcommand(command.name)) continue;
    if (command.other_arguments != nullptr) {
      *command.other_arguments = app.get_subcommand(command.name)->remaining();
    }
    return command.run();
  }
  return fail(kUsage, "a command is required (see --help)");
}

}  // namespace

Parameter::Setter store_in(std::string& text) {
  return [&text](const std::string& value) {
    text = value;
    return Result<>();
  };
}

Parameter::Setter store_in(bool& is_set) {
  return [&is_set](const std::string& value) {
    is_set = value == "true";
    return Result<>();
  };
}

Parameter::Setter append_to(std::vector<std::string>& values) {
  return [&values](const std::string& value) {
    values.push_back(value);
    return Result<>();
  };
}

Error usage_error(std::string message) { return {kUsage, std::move(message)}; }

Error as_usage_if_invalid(const Error& error) {
  return error.code == std::errc::invalid_argument ? usage_error(error.message) : error;
}

int run_program(const std::string& name, const std::string& help,
                const std::vector<Command>& commands, int argc, char** argv) {
  Result<> result;
  try {
    CLI::App app(help, name);
    result = parse_and_run(app, commands, argc, argv);
  } catch (const std::exception& error) {
    result = fail(std::errc::io_error, "{}", error.what());
  }
  if (result) return 0;
  std::cerr << name << ": " << io::printable(result.error().message) << '\n';
  return result.error().code == kUsage ? kExitUsage : kExitFailure;
}

void raise_descriptor_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

sigset_t signal_set(std::initializer_list<int> signals) {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : signals) sigaddset(&set, signal);
  return set;
}

Result<> write_stdout(std::string_view text) {
  return io::write_all(STDOUT_FILENO, text, "standard output");
}

}  // namespace nrs::tools
