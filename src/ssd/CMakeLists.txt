nearfs_part(ssd
  SOURCES bench.cc block_mapping.cc channel.cc device.cc drive.cc drive_file.cc flash.cc host.cc
          line_reader.cc mapping.cc page_cache.cc replay.cc report.cc set_mapping.cc settings.cc
          superblocks.cc trace.cc workload.cc
  PUBLIC nearfs_base
  PRIVATE tomlplusplus::tomlplusplus)
