#include "server/src/auth/key_cache.hpp"

#include <pwd.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <unistd.h>

#include <memory>
#include <vector>

#include "io/src/fail.hpp"
#include "io/src/shared_library.hpp"

namespace nrs::server {
namespace {

struct Sqlite : io::SharedLibrary {
  Sqlite() : SharedLibrary("libsqlite3.so.0") {}
  decltype(sqlite3_open)* open = find<decltype(sqlite3_open)>("sqlite3_open");
  decltype(sqlite3_close)* close = find<decltype(sqlite3_close)>("sqlite3_close");
  decltype(sqlite3_busy_timeout)* busy_timeout =
      find<decltype(sqlite3_busy_timeout)>("sqlite3_busy_timeout");
  decltype(sqlite3_errmsg)* errmsg = find<decltype(sqlite3_errmsg)>("sqlite3_errmsg");
  decltype(sqlite3_prepare_v2)* prepare = find<decltype(sqlite3_prepare_v2)>("sqlite3_prepare_v2");
  decltype(sqlite3_bind_text)* bind_text = find<decltype(sqlite3_bind_text)>("sqlite3_bind_text");
  decltype(sqlite3_step)* step = find<decltype(sqlite3_step)>("sqlite3_step");
  decltype(sqlite3_column_text)* column_text =
      find<decltype(sqlite3_column_text)>("sqlite3_column_text");
  decltype(sqlite3_finalize)* finalize = find<decltype(sqlite3_finalize)>("sqlite3_finalize");
};

std::string cache_home() {
  if (const char* set = secure_getenv("XDG_CACHE_HOME")) return set;
  std::string strings(64 << 10, '\0');
  passwd record{};
  passwd* found = nullptr;
  getpwuid_r(geteuid(), &record, strings.data(), strings.size(), &found);
  return fmt::format("{}/.cache", found != nullptr ? found->pw_dir : "/nonexistent");
}

// Gives the first column of the first row, or else an empty text.
Result<std::string> run_on_key_cache(const char* sql, const std::vector<std::string>& arguments) {
  static const Sqlite sqlite;
  if (!sqlite.is_loaded()) {
    return fail(std::errc::not_supported, "libsqlite3.so.0 is not installed");
  }
  const std::string home = cache_home();
  const std::string path = home + "/scitokens/scitokens_cpp.sqllite";
  mkdir(home.c_str(), S_IRWXU);
  mkdir((home + "/scitokens").c_str(), S_IRWXU);

  sqlite3* database = nullptr;
  const bool is_open = sqlite.open(path.c_str(), &database) == SQLITE_OK;
  const std::unique_ptr<sqlite3, int (*)(sqlite3*)> database_owner(database, sqlite.close);
  const auto failure = [&] {
    return fail(std::errc::io_error, "{}: {}", path, sqlite.errmsg(database));
  };
  sqlite3_stmt* statement = nullptr;
  if (!is_open || sqlite.busy_timeout(database, 1000) != SQLITE_OK ||
      sqlite.prepare(database, sql, -1, &statement, nullptr) != SQLITE_OK) {
    return failure();
  }
  const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> statement_owner(statement,
                                                                              sqlite.finalize);
  int number = 0;
  for (const std::string& each : arguments) {
    sqlite.bind_text(statement, ++number, each.c_str(), -1, nullptr);
  }
  const int result = sqlite.step(statement);
  if (result != SQLITE_ROW && result != SQLITE_DONE) return failure();
  const unsigned char* text = result == SQLITE_ROW ? sqlite.column_text(statement, 0) : nullptr;
  return text != nullptr ? reinterpret_cast<const char*>(text) : "";
}

}  // namespace

std::optional<KeySet> load_cached_keys(const std::string& issuer) try {
  const auto text = run_on_key_cache("SELECT keys FROM keycache WHERE issuer = ?", {issuer});
  const nlohmann::json entry = nlohmann::json::parse(text.value_or(""));
  if (!entry.at("jwks").at("keys").is_array()) return std::nullopt;
  const auto time = [&](const char* name) {
    return std::chrono::sys_seconds(std::chrono::seconds(entry.value(name, std::int64_t{0})));
  };
  return KeySet{entry["jwks"], time("next_update"), time("expires")};
} catch (const nlohmann::json::exception&) {
  return std::nullopt;
}

Result<> cache_keys(const std::string& issuer, const KeySet& keys) {
  const nlohmann::json entry{{"jwks", keys.jwks},
                             {"next_update", keys.next_update.time_since_epoch().count()},
                             {"expires", keys.expires.time_since_epoch().count()}};
  return check_key_cache()
      .and_then([&] {
        return run_on_key_cache("INSERT OR REPLACE INTO keycache VALUES (?, ?)",
                                {issuer, entry.dump()});
      })
      .map([](const std::string&) {});
}

Result<> check_key_cache() {
  return run_on_key_cache(
             "CREATE TABLE IF NOT EXISTS keycache (issuer text UNIQUE PRIMARY KEY NOT NULL, keys "
             "text NOT NULL)",
             {})
      // Only a real write shows that the journal can be made too.
      .and_then([](const std::string&) { return run_on_key_cache("PRAGMA user_version = 0", {}); })
      .map([](const std::string&) {});
}

}  // namespace nrs::server
