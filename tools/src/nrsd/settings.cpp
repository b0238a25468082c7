#include "tools/src/nrsd/settings.hpp"

#include <algorithm>
#include <array>
#include <cctype>

#include "io/src/endpoint.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::tools {
namespace {

using server::Options;
using Kind = Parameter::Kind;

Failure expected(std::string_view what, std::string_view value) {
  return fail(std::errc::invalid_argument, "expected {}, not '{}'", what, value);
}

Result<> set(bool& field, std::string_view value) {
  if (value != "true" && value != "false") return expected("true or false", value);
  field = value == "true";
  return {};
}

Result<> set(unsigned& field, std::string_view value) {
  const auto number = io::parse_number<unsigned>(io::trim(value));
  if (!number || *number == 0) return expected("a whole number above 0", value);
  field = *number;
  return {};
}

Result<> set(Duration& field, std::string_view value) {
  return io::parse_duration(value).map([&](Duration time) { field = time; });
}

Result<> set(std::string& field, std::string_view value) {
  field = io::trim(value);
  return {};
}

template <auto kField>
Result<> set_option(Options& options, std::string_view value) {
  return set(options.*kField, value);
}

template <auto kField>
Result<> set_tunable(Options& options, std::string_view value) {
  return set(options.policy.*kField, value);
}

template <auto kField>
Result<> set_in_class(ClassConfig& entry, std::string_view value) {
  return set(entry.*kField, value);
}

Result<> set_listen(Options& options, std::string_view value) {
  if (const auto endpoint = io::Endpoint::parse(io::trim(value), 0); !endpoint) {
    return fail(endpoint.error());
  }
  return set(options.listen, value);
}

Result<> set_device(Options& options, std::string_view value) {
  if (value == "auto") {
    options.device.reset();
  } else if (value == "flash") {
    options.device = DeviceProfile::flash();
  } else if (value == "rotating") {
    options.device = DeviceProfile::rotating();
  } else {
    return expected("auto, flash or rotating", value);
  }
  return {};
}

Result<> set_class(Options& options, std::string_view value) {
  const std::size_t equals = value.find('=');
  if (equals == std::string_view::npos) return expected("NAME=SHARE", value);
  const auto entry = find_class(options, io::trim(value.substr(0, equals)));
  if (!entry) return fail(entry.error());
  return set((*entry)->share, value.substr(equals + 1));
}

constexpr auto kSettings = std::to_array<Setting>({
    {"listen", Kind::kValue, "HOST:PORT", "Where to listen (127.0.0.1:1094)", set_listen},
    {"threads", Kind::kValue, "N", "Event loops (one for each core)",
     set_option<&Options::threads>},
    {"policy", Kind::kValue, "NAME", "fcfs, frr, greedy or timeslice (frr)",
     set_tunable<&PolicyConfig::name>},
    {"device", Kind::kValue, "KIND", "auto, flash or rotating (auto)", set_device},
    {"class", Kind::kRepeatedValue, "NAME=SHARE", "timeslice: a class of clients; may be repeated",
     set_class},
    {"epoch", Kind::kValue, "TIME", "timeslice: the time that the classes divide (1s)",
     set_tunable<&PolicyConfig::epoch>},
    {"quantum", Kind::kValue, "TIME", "frr: the device time of one turn (ten seeks)",
     set_tunable<&PolicyConfig::quantum>},
    {"direct", Kind::kSwitch, "", "Read with O_DIRECT, past the page cache",
     set_option<&Options::direct>},
    {"block-devices", Kind::kSwitch, "", "Serve the block device nodes in DIR as files",
     set_option<&Options::block_devices>},
    {"drain-timeout", Kind::kValue, "TIME", "How long a shutdown waits for slow clients (30s)",
     set_option<&Options::drain_timeout>},
});

constexpr auto kClassSettings = std::to_array<ClassSetting>({
    {"share", set_in_class<&ClassConfig::share>},
    {"policy", set_in_class<&ClassConfig::policy>},
});

}  // namespace

std::span<const Setting> serve_settings() { return kSettings; }
std::span<const ClassSetting> class_settings() { return kClassSettings; }

Result<ClassConfig*> find_class(Options& options, std::string_view name) {
  const bool fits_a_url =
      !name.empty() && name.size() <= 64 && std::ranges::all_of(name, [](char c) {
        return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '-' || c == '_' || c == '.';
      });
  if (!fits_a_url) {
    return expected("a class name of up to 64 letters, digits, '-', '_' or '.'", name);
  }
  std::vector<ClassConfig>& classes = options.policy.classes;
  const auto found = std::ranges::find(classes, name, &ClassConfig::name);
  return found != classes.end() ? &*found : &classes.emplace_back(ClassConfig{std::string(name)});
}

}  // namespace nrs::tools
