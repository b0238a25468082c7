// Carries the public classes' calls over to the engine's thread.
#pragma once

#include <future>

#include "client/src/api/engine.hpp"
#include "client/src/connection/libcurl.hpp"
#include "client/src/connection/url.hpp"

namespace nrs::client {

template <class Value, class Start>
Result<Value> wait_for(const Engine& engine, Start start) {
  if (engine.is_own_thread()) {
    return fail(std::errc::resource_deadlock_would_occur, "a callback cannot make a blocking call");
  }
  const auto promise = std::make_shared<std::promise<Result<Value>>>();
  std::future<Result<Value>> future = promise->get_future();
  start([promise](Result<Value> result) { promise->set_value(std::move(result)); });
  return future.get();
}

template <class Value>
using EngineTask = std::function<io::Task<Result<Value>>(ConnectionPool&, std::vector<Location>)>;

template <class Value>
io::Detached run_task(Engine& engine, Result<std::vector<Location>> locations,
                      EngineTask<Value> task, Callback<Value> done) {
  if (!locations) {
    done(fail(locations.error()));
    co_return;
  }
  auto result = co_await task(engine.connections(), *locations);
  done(std::move(result));
}

template <class Value>
void call_async(Engine& engine, const std::vector<std::string>& urls, const EngineTask<Value>& task,
                const Callback<Value>& done) {
  Result<std::vector<Location>> listed = locations_of(urls);
  // So that the loop need not wait for it to load.
  if (listed && has_http(*listed)) std::ignore = curl();
  const auto start = [&engine, locations = std::move(listed), task, done] {
    run_task(engine, locations, task, done);
  };
  engine.post(start, done);
}

/// call_async(), and waits for the result.
template <class Value>
Result<Value> call_blocking(Engine& engine, std::string_view url, const EngineTask<Value>& task) {
  return wait_for<Value>(
      engine, [&](const auto& done) { call_async<Value>(engine, split_urls(url), task, done); });
}

}  // namespace nrs::client
