#pragma once

#include "nearfs/ssd/report.h"

namespace nearfs::cli {

void PrintPrediction(const ssd::Report& report);
void PrintPredictionAsJson(const ssd::Report& report);

}  // namespace nearfs::cli
