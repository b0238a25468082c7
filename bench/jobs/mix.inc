; What the mixes share. Each runs against a server that has the files of bench/drives.py:
;   SERVER=root://host// RUNTIME=12 nrs load bench/jobs/copies.fio
directory=${SERVER}
filename_format=large/$jobnum
runtime=${RUNTIME}
