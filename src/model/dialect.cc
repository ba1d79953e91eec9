#include "nearfs/model/dialect.h"

#include <algorithm>
#include <string>

#include <fmt/format.h>

#include "nearfs/base/text.h"

namespace nearfs {
namespace {

constexpr uint32_t kOldestProtocol = 1;
constexpr uint32_t kNewestProtocol = 1;

std::string Describe(const wire::Dialect& dialect) {
  const std::string release = "nearfs " + Printable(dialect.release());
  if (dialect.oldest_protocol() == dialect.newest_protocol()) {
    return fmt::format("{}, protocol {}", release, dialect.newest_protocol());
  }
  return fmt::format("{}, protocols {} to {}", release, dialect.oldest_protocol(),
                     dialect.newest_protocol());
}

}  // namespace

std::string_view Release() { return NEARFS_VERSION; }

wire::Dialect OwnDialect() {
  wire::Dialect dialect;
  dialect.set_oldest_protocol(kOldestProtocol);
  dialect.set_newest_protocol(kNewestProtocol);
  for (const std::string_view name : {feature::kBacklog, feature::kRestrictions}) {
    dialect.add_features(std::string(name));
  }
  dialect.set_release(std::string(Release()));
  return dialect;
}

bool Has(const wire::Dialect& dialect, std::string_view feature) {
  return std::find(dialect.features().begin(), dialect.features().end(), feature) !=
         dialect.features().end();
}

Status CheckCompatible(const wire::Dialect& origin, const wire::Dialect& cache) {
  const bool old_cache = cache.newest_protocol() < origin.oldest_protocol();
  if (!old_cache && cache.oldest_protocol() <= origin.newest_protocol()) return {};
  return Fail(EPROTO,
              fmt::format("the origin ({}) and the site ({}) share no protocol; upgrade the {}",
                          Describe(origin), Describe(cache), old_cache ? "site" : "origin"));
}

Status RequireOfCache(const wire::Dialect& cache, std::string_view feature) {
  if (Has(cache, feature)) return {};
  return Fail(EPROTO, fmt::format("the site ({}) lacks the feature '{}', which the origin needs of "
                                  "it; upgrade the site",
                                  Describe(cache), feature));
}

}  // namespace nearfs
