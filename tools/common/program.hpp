// What nrsd and nrs share as programs: the command line, error lines and exit codes.
#pragma once

#include <csignal>
#include <functional>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::tools {

/// An option (`--name`, or `-n,--name`) or an operand (`NAME`) of a command.
struct Parameter {
  enum class Kind : std::uint8_t {
    kSwitch,
    kValue,
    kRequiredValue,
    kRepeatedValue,
    kValues,
    kRequiredValues
  };
  /// Gets each value in turn; "true" or "false" for a switch.
  using Setter = std::function<Result<>(const std::string&)>;

  std::string name;
  Kind kind;
  std::string value_name;
  std::string help;
  Setter take;
};

Parameter::Setter store_in(std::string& text);
Parameter::Setter store_in(bool& is_set);
Parameter::Setter append_to(std::vector<std::string>& values);

struct Command {
  std::string name;
  std::string help;
  std::vector<Parameter> parameters;
  std::function<Result<>()> run{};
  /// Unless null, it gets the arguments that are not parameters, in order.
  std::vector<std::string>* other_arguments = nullptr;
  /// The end of the help.
  std::string footer{};
};

/// Marks an error as the user's wording rather than a failure.
Error usage_error(std::string message);
/// For what a library says of the options that the user gave it.
Error as_usage_if_invalid(const Error& error);

/// Runs the command that the arguments name. Returns 0 for success, 1 for a failure and 2 for wrong
/// usage; with the last two, one line on standard error names the cause.
int run_program(const std::string& name, const std::string& help,
                const std::vector<Command>& commands, int argc, char** argv);

/// Raises the limit on open descriptors as far as the process may.
void raise_descriptor_limit();

sigset_t signal_set(std::initializer_list<int> signals);

Result<> write_stdout(std::string_view text);

}  // namespace nrs::tools
