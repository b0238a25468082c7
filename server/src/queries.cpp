// The Commands that answer a query.

#include "io/src/checksum.hpp"
#include "io/src/socket.hpp"
#include "server/src/cluster/public_name.hpp"
#include "server/src/commands.hpp"
#include "server/src/config_query.hpp"

namespace nrs::server {

io::Task<Commands::Reply> Commands::query(const Caller& caller, const xroot::Parameters& parameters,
                                          std::string_view payload) {
  using enum xroot::QueryKind;
  const Shared& shared = context_.shared;
  switch (xroot::query_kind(parameters)) {
    case kChecksum: co_return co_await checksum(caller, payload);
    // A checksum ends by itself when its client leaves.
    case kCancelChecksum: co_return "";
    case kSpace: co_return co_await describe_space(caller, payload, false);
    case kAttributes: co_return co_await describe_path(caller, payload);
    case kOpaqueOnHandle: co_return co_await version(xroot::query_handle(parameters), payload);
    case kStats:
      co_return Statistics{"server", own_address(), shared.started, shared.connections.total()}
          .encode(payload);
    case kConfig:
      co_return answer_config_query(payload, "server",
                                    scheduling_keys(caller.rulebook->options(), shared.devices));
    default: co_return fail(std::errc::not_supported, "this kind of query is not supported");
  }
}

io::Task<Commands::Reply> Commands::checksum(const Caller& caller, std::string_view payload) {
  const xroot::OpenOptions to_read;
  const Result<Opened> opened = co_await open_path(caller, payload, to_read, Action::kLook);
  if (!opened) co_return fail(opened.error());
  caller.rulebook->put_in_background(opened->file->service);
  const std::string type = checksum_type(Target::parse(payload).value());
  const std::function<bool()> is_wanted = [this] { return !replies_.stream().closed(); };
  const Reply sum = co_await checksum_of(context_, opened->file, type, is_wanted);
  if (!sum) co_return fail(sum.error());
  co_return fmt::format("{} {}{}", type, *sum, '\0');
}

io::Task<Commands::Reply> Commands::describe_space(const Caller& caller, std::string_view path,
                                                   bool as_stat) {
  const auto target = caller.target(path, Action::kLook);
  if (!target) co_return fail(target.error());
  const Shared& shared = context_.shared;
  const NameSpace::Room room = co_await shared.names.room(context_.loop, target->path());
  const Export::Space& all = room.all;
  const SpaceReport::Nodes own{1, room.most_free, (all.total - all.free) / (all.total / 100 + 1)};
  SpaceReport report{all.total, all.free, room.most_free};
  if (shared.options.writable) report.writable = own;
  if (shared.stager) report.staging = own;
  co_return report.encode(as_stat);
}

io::Task<Commands::Reply> Commands::describe_path(const Caller& caller, std::string_view path) {
  using xroot::Stat;
  const Result<Stat> about = co_await stat_path(caller, path);
  if (!about) co_return fail(about.error());
  const auto has = [&](std::uint32_t flag) { return (about->flags & flag) != 0; };
  const auto may = [&](Action action) { return caller.target(path, action).has_value(); };
  const char* if_unchangeable = may(Action::kRead) ? "lr" : "l";
  const char* rights = may(Action::kChangeMode) ? "a" : if_unchangeable;
  const char otherwise = has(Stat::kOther) ? 'o' : 'f';
  co_return fmt::format(
      "oss.cgroup=public&oss.type={}&oss.used={}&oss.mt={}&oss.ct={}&oss.at={}&oss.u=*&oss.g=*&oss."
      "fs={}&ofs.ap={}{}",
      has(Stat::kDirectory) ? 'd' : otherwise, about->size, about->modified,
      about->ownership ? about->ownership->changed : about->modified,
      about->ownership ? about->ownership->accessed : about->modified,
      has(Stat::kWritable) ? 'w' : 'r', rights, '\0');
}

// A stat has whole seconds, which miss a change that closely follows another.
io::Task<Commands::Reply> Commands::version(xroot::FileHandle handle, std::string_view question) {
  const auto found = files_.find(handle);
  if (!found) co_return fail(found.error());
  if (io::before_nul(question) != xroot::kVersionQuery) {
    co_return fail(std::errc::not_supported, "the only query on an open file is {}",
                   xroot::kVersionQuery);
  }
  const OpenFile& file = **found;
  // On a network file system, this brings the kernel's copy up to date.
  const auto about = co_await off_loop(file, [&] { return file.volume.backend().stat(file.file); });
  if (!about) co_return fail(about.error());
  const auto text = [](const io::File::Version& version) {
    return fmt::format("{}:{}", version.size, version.modified.count());
  };
  co_return fmt::format("{} {}", text(file.version_at_open), text(file.file.version()));
}

io::Endpoint Commands::own_address() const {
  return advertised(io::local_endpoint(replies_.stream().fd()),
                    context_.shared.options.public_name);
}

}  // namespace nrs::server
