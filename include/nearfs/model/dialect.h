#pragma once

#include <string_view>

#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

// How a cache and an origin of different releases agree on what to say to each other.
namespace nearfs {

// Their names are on the wire, and must never change.
namespace feature {

inline constexpr std::string_view kBacklog = "backlog";  // Renewals tell the cache's backlog.
// The cache refuses at the call what wire::Restrictions rule out. One without this would
// acknowledge changes that can only go to salvage.
inline constexpr std::string_view kRestrictions = "restrictions";

}  // namespace feature

// This program's version, such as "1.2.3".
std::string_view Release();

wire::Dialect OwnDialect();

bool Has(const wire::Dialect& dialect, std::string_view feature);

// EPROTO, saying which side to upgrade, unless the two share a protocol.
Status CheckCompatible(const wire::Dialect& origin, const wire::Dialect& cache);

// EPROTO unless the cache has the feature.
Status RequireOfCache(const wire::Dialect& cache, std::string_view feature);

}  // namespace nearfs
