// Carries the public classes' calls over to the engine's thread.
#pragma once

#include <future>

#include "client/src/api/engine.hpp"
#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"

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
using Procedure = std::function<io::Task<Result<Value>>(Connections&, std::vector<Location>)>;

template <class Value>
io::Detached run_procedure(Engine& engine, Result<std::vector<Location>> locations,
                           Procedure<Value> procedure, Callback<Value> done) {
  if (!locations) {
    done(fail(locations.error()));
    co_return;
  }
  auto result = co_await procedure(engine.connections(), *locations);
  done(std::move(result));
}

template <class Value>
void launch(Engine& engine, const std::vector<std::string>& urls, const Procedure<Value>& procedure,
            const Callback<Value>& done) {
  const bool posted = engine.post([&engine, locations = locations_of(urls), procedure, done] {
    run_procedure(engine, locations, procedure, done);
  });
  if (!posted) done(fail(Connections::closed_error()));
}

/// launch(), and waits for the result.
template <class Value>
Result<Value> perform(Engine& engine, std::string_view url, const Procedure<Value>& procedure) {
  return wait_for<Value>(engine, [&](const auto& done) {
    launch<Value>(engine, {std::string(url)}, procedure, done);
  });
}

}  // namespace nrs::client
