from landalloc.gis.environment import use_own_data

use_own_data()
