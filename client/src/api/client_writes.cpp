// The methods of the public classes that change files and names.

#include "client/src/api/engine_call.hpp"
#include "client/src/requests/file_writes.hpp"
#include "client/src/requests/rename_remove.hpp"
#include "io/src/xroot/changes.hpp"

namespace nrs::client {
namespace {

/// Runs `task` with the one location of `url`.
template <class Value, class Task>
Result<Value> change(Engine& engine, std::string_view url, const Task& task) {
  const auto listed = locations_of(url);
  if (listed && has_http(*listed)) return fail(http_is_read_only());
  if (listed && listed->size() > 1) {
    return fail(std::errc::invalid_argument, "a change needs a URL with one server");
  }
  return call_blocking<Value>(engine, url, [&](ConnectionPool& connections, const auto& locations) {
    return task(connections, locations.front());
  });
}

}  // namespace

struct Upload::Handle : io::NonMovable {
  /// Only the engine's thread uses it.
  struct State {
    std::shared_ptr<RemoteFile> file;
    std::optional<Error> failure{};
  };

  Handle(std::shared_ptr<Engine> its_engine, std::shared_ptr<RemoteFile> file)
      : engine(std::move(its_engine)), state(std::make_shared<State>(std::move(file))) {}

  ~Handle() { engine->release(std::move(state)); }

  /// Runs `work` on the engine's thread, unless the upload has failed or is closed.
  void post(const std::function<void(const std::shared_ptr<State>&)>& work,
            const Callback<void>& done) const {
    const auto start = [own = state, work, done] {
      if (own->failure) {
        done(fail(*own->failure));
      } else {
        work(own);
      }
    };
    engine->post(start, done);
  }

  std::shared_ptr<Engine> engine;
  std::shared_ptr<State> state;
};

void Upload::write(std::uint64_t offset, std::span<const std::byte> bytes,
                   Callback<void> done) const {
  const std::string_view text(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  handle_->post(
      [=](const auto& state) {
        client::write(*state->file, offset, text, [state, done](const Result<>& result) {
          if (!result && !state->failure) state->failure = result.error();
          done(result);
        });
      },
      done);
}

Result<> Upload::write(std::uint64_t offset, std::span<const std::byte> bytes) const {
  return wait_for<void>(*handle_->engine,
                        [&](auto done) { write(offset, bytes, std::move(done)); });
}

// A stock server does not sync when it closes.
Result<> Upload::close() const {
  const auto send = [this](xroot::Request (*request)(xroot::FileHandle), bool is_last) {
    return wait_for<void>(*handle_->engine, [&](const Callback<void>& done) {
      handle_->post(
          [=](const auto& state) {
            if (is_last) state->failure = {std::errc::bad_file_descriptor, "the upload is closed"};
            state->file->is_closed = is_last;
            send_to_file(*state->file, request(state->file->handle), done);
          },
          done);
    });
  };
  return send(xroot::sync_request, false).and_then([&] {
    return send(xroot::close_request, true);
  });
}

Result<Upload> Client::upload(std::string_view url, bool replace) const {
  const auto request = [=](std::string_view path) {
    return xroot::create_request(path, replace, true);
  };
  auto file = change<std::shared_ptr<RemoteFile>>(*engine_, url, [&](auto& connections, auto& at) {
    return open_for_writing(connections, {at}, request);
  });
  if (!file) return fail(file.error());
  (*file)->is_unfinished = true;
  return Upload(std::make_shared<Upload::Handle>(engine_, std::move(*file)));
}

Result<> Client::make_directory(std::string_view url, bool with_parents) const {
  const auto request = [=](std::string_view path) {
    return xroot::mkdir_request(path, with_parents);
  };
  const auto made = change<std::string>(*engine_, url, [&](auto& connections, auto& at) {
    return ask_any(connections, {at}, request);
  });
  // A redirector will not choose among several members that have it.
  if (!made && with_parents && made.error().code == std::errc::file_exists &&
      stat(url).value_or(Stat()).kind == Stat::Kind::kDirectory) {
    return {};
  }
  return made.map([](const std::string&) {});
}

Result<> Client::rename(std::string_view url, std::string_view new_path) const {
  if (!new_path.starts_with('/') || new_path.ends_with('/') ||
      new_path.find('?') != std::string_view::npos) {
    return fail(std::errc::invalid_argument,
                "the new path must begin with '/', and have no '?' and no '/' at its end");
  }
  return change<void>(*engine_, url, [&](auto& connections, auto& at) {
    return rename_everywhere(connections, at, std::string(new_path));
  });
}

Result<> Client::remove(std::string_view url) const {
  return change<void>(*engine_, url, remove_everywhere);
}

}  // namespace nrs::client
