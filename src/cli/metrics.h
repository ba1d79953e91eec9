#pragma once

#include <prometheus/metric_family.h>

#include <vector>

#include "nearfs/admin.pb.h"

namespace nearfs::cli {

// A daemon's status as metrics; null for one that has not given it in time. People's alerts depend
// on the names, so they must never change. docs/operations.md lists them.
std::vector<prometheus::MetricFamily> MetricsOf(const admin::Response* status);

}  // namespace nearfs::cli
