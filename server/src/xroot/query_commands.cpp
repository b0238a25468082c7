// The CommandHandler's requests that only ask about a path or a file.

#include "io/src/text.hpp"
#include "server/src/xroot/command_handler.hpp"
#include "server/src/xroot/translation.hpp"

namespace nrs::server {

io::Task<CommandHandler::Reply> CommandHandler::query(const Caller& caller,
                                                      const xroot::Parameters& parameters,
                                                      std::string_view payload) {
  using xroot::QueryKind;
  const QueryKind kind = xroot::query_kind(parameters);
  if (kind != QueryKind::kChecksum && kind != QueryKind::kSpace && kind != QueryKind::kAttributes) {
    co_return fail(std::errc::not_supported, "this kind of query is not supported");
  }
  const Result<RequestTarget> target = RequestTarget::parse(payload);
  if (!target) co_return fail(target.error());
  if (kind == QueryKind::kSpace) co_return co_await describe_space(caller, *target, false);
  if (kind == QueryKind::kAttributes) co_return co_await describe_path(caller, *target);
  const std::string type = checksum_type(*target);
  const Reply sum = co_await service_.checksum(caller, *target, type);
  if (!sum) co_return sum;
  co_return fmt::format("{} {}{}", type, *sum, '\0');
}

io::Task<CommandHandler::Reply> CommandHandler::describe_space(const Caller& caller,
                                                               const RequestTarget& target,
                                                               bool as_stat) {
  const Result<SpaceUsage> space = co_await service_.space(caller, target);
  if (!space) co_return fail(space.error());
  co_return encode_space(*space, as_stat);
}

io::Task<CommandHandler::Reply> CommandHandler::describe_path(const Caller& caller,
                                                              const RequestTarget& target) {
  const Result<FileStat> about = co_await service_.stat(caller, target);
  if (!about) co_return fail(about.error());
  const char* if_unchangeable = caller.may(Action::kRead, target) ? "lr" : "l";
  const char* rights = caller.may(Action::kChangeMode, target) ? "a" : if_unchangeable;
  const char otherwise = about->kind == FileStat::Kind::kOther ? 'o' : 'f';
  co_return fmt::format(
      "oss.cgroup=public&oss.type={}&oss.used={}&oss.mt={}&oss.ct={}&oss.at={}&oss.u=*&oss.g=*&oss."
      "fs={}&ofs.ap={}{}",
      about->is_directory() ? 'd' : otherwise, about->size, about->modified,
      about->ownership ? about->ownership->changed : about->modified,
      about->ownership ? about->ownership->accessed : about->modified,
      about->is_writable ? 'w' : 'r', rights, '\0');
}

// A stat has whole seconds, which miss a change that closely follows another.
io::Task<CommandHandler::Reply> CommandHandler::version(const OpenFile& file,
                                                        std::string_view question) {
  if (io::before_nul(question) != xroot::kVersionQuery) {
    co_return fail(std::errc::not_supported, "the only query on an open file is {}",
                   xroot::kVersionQuery);
  }
  // On a network file system, this brings the kernel's copy up to date.
  const Result<FileStat> about = co_await service_.stat(file);
  if (!about) co_return fail(about.error());
  const auto text = [](const io::File::Version& version) {
    return fmt::format("{}:{}", version.size, version.modified.count());
  };
  co_return fmt::format("{} {}", text(file.version_at_open), text(file.file.version()));
}

io::Task<CommandHandler::Reply> CommandHandler::statx(const Caller& caller,
                                                      std::string_view paths) {
  const auto targets = targets_in(paths);
  if (!targets) co_return fail(targets.error());
  std::string kinds;
  for (const RequestTarget& target : *targets) {
    const Result<FileStat> about = co_await service_.stat(caller, target);
    if (!about) co_return fail(about.error());
    kinds +=
        static_cast<char>(to_wire(*about).flags & (xroot::Stat::kDirectory | xroot::Stat::kOther));
  }
  co_return kinds;
}

// A leading '*' asks for the servers that could have the path, whether or not it exists.
io::Task<CommandHandler::Reply> CommandHandler::locate(const Caller& caller,
                                                       std::string_view payload) {
  if (!payload.starts_with('*')) {
    const Result<RequestTarget> target = RequestTarget::parse(payload);
    if (!target) co_return fail(target.error());
    const Result<FileStat> about = co_await service_.stat(caller, *target);
    if (!about) co_return fail(about.error());
  }
  const Route::Location own{frontend_.address_on(stream_), false,
                            service_.check_writable().has_value()};
  co_return encode_locations({own});
}

}  // namespace nrs::server
